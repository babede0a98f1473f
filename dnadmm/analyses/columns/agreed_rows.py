"""A site's rows, once all sites have agreed on the columns and their levels."""

from dataclasses import dataclass

from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.protocol.census import Census
from dnadmm.study import Study


@dataclass(frozen=True)
class AgreedRows:
    dataset: Dataset  # this site's own, with its levels spelled as agreed
    encoding: Encoding  # the columns and levels of all sites together
    census: Census
    notes: tuple[str, ...] = ()  # on the sites' files and codings, for the answer

    @property
    def pooled_rows(self) -> int:
        return self.census.rows

    @property
    def strictest_min_count(self) -> int:
        """The highest limit on counts that any site has told."""
        return max(site.min_count for site in self.census.sites)


def lost_site_notes(study: Study, census: Census, product: str) -> list[str]:
    """Return a note if the run went on without some of the study's sites. `product` names the answer."""
    present = {site.name for site in census.sites}
    lost = [name for name in study.agents if name not in present]
    if not lost:
        return []
    return [f"This {product} leaves out {', '.join(lost)}, absent or lost during the run."]
