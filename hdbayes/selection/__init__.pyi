from .correlation_probability import correlation_drop as correlation_drop
from .f_probability import f_drop as f_drop, pearson_drop as pearson_drop
from .factor import selection_factor as selection_factor
from .screening import screen as screen
from .simulated import simulated_drop as simulated_drop
from .survey import Screen as Screen
