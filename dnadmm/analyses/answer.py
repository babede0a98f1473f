"""What a run that succeeds ends in."""

from typing import TypeAlias

from dnadmm.analyses.model.document import Model
from dnadmm.analyses.table_one.document import Description

Answer: TypeAlias = Model | Description
