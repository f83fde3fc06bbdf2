# two nodes; the second setdest of node 0 replaces its first
$node_(0) set X_ 0.0
$node_(0) set Y_ 0.0
$node_(0) set Z_ 0.0
$node_(1) set X_ 5.0
$node_(1) set Y_ 5.0
$god_ set-dist 0 1 1
$ns_ at 10.0 "$node_(0) setdest 900.0 0.0 2.0"
$ns_ at 40.0 "$node_(0) setdest 60.0 80.0 0.5"
