"""The closed forms for CPU and power. They live in `omora_gym`, whose `offload` action has them."""

from omora_gym.allocation import best_allocation as best_allocation
from omora_gym.allocation import best_cpu_hz as best_cpu_hz
from omora_gym.allocation import best_tx_power_w as best_tx_power_w
from omora_gym.allocation import cheapest_split as cheapest_split
from omora_gym.allocation import water_level_w as water_level_w
