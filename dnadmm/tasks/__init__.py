"""What agents do between the roll call and the model, as scripts of tree sums and fits."""

from dnadmm.description.cells import Spreads
from dnadmm.linear.dependence import Dependence
from dnadmm.linear.inference import Inference, Information
from dnadmm.linear.moments import Moments

PAYLOADS = (Moments, Information, Inference, Dependence, Spreads)  # beside the protocol's own
