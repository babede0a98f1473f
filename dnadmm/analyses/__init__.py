"""What agents do between the roll call and the model, as scripts of tree sums and fits."""

from dnadmm.analyses.regression.linear.dependence import Dependence
from dnadmm.analyses.regression.linear.inference import Inference, Information
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.analyses.table_one.cells import Spreads

PAYLOADS = (Moments, Information, Inference, Dependence, Spreads)  # beside the protocol's own
