from .solver import solve
from .verification import verify
from .many import solve_many
