<?xml version="1.0" encoding="UTF-8"?>
<fcd-export>
    <timestep time="0.00"/>
    <timestep time="10.00">
        <vehicle id="0" x="1200.50" y="-20.50" speed="3.00"/>
        <person id="0" x="1210.25" y="10.50" speed="2.00"/>
    </timestep>
    <timestep time="20.00">
        <vehicle id="0" x="1230.50" y="-20.50" speed="3.00"/>
        <person id="0" x="1210.25" y="30.50" speed="2.00"/>
    </timestep>
    <timestep time="30.00">
        <vehicle id="0" x="1260.50" y="-20.50" speed="3.00"/>
        <person id="0" x="1210.25" y="50.50" speed="2.00"/>
    </timestep>
    <timestep time="40.00">
        <vehicle id="0" x="1290.50" y="-20.50" speed="3.00"/>
        <person id="0" x="1210.25" y="70.50" speed="2.00"/>
    </timestep>
</fcd-export>
