"""What a run that succeeds ends in."""

from typing import TypeAlias

from dnadmm.description.document import Description
from dnadmm.model import Model

Answer: TypeAlias = Model | Description
