"""What a deployment holds, whichever platform it is written for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from dnadmm.net.consortium.members import Consortium
from dnadmm.protocol import graphs
from dnadmm.study import Study
from dnadmm.study.file import load_edges
from dnadmm_cli.deploy.notation import study_files, to_toml
from dnadmm_cli.deploy.services import CONSORTIUM_FILE, RELAY_ADDRESS, SITE_FILE, Service, services
from dnadmm_cli.deploy.site_file import FirstTerms

STUDY_FOLDER, _SITES_FOLDER = "study", "sites"


def site_folder(site: Service) -> str:
    return f"{_SITES_FOLDER}/{site.host}"


def site_path(site: Service) -> str:
    return f"{site_folder(site)}/{SITE_FILE}"


@dataclass(frozen=True)
class Deployment:
    """A relay elsewhere would be out of reach and would not know this CA, so the deployment runs its own."""

    services: list[Service]
    shared: Mapping[str, str]  # the texts of the study's files or the consortium's, by name
    terms: Mapping[Service, str] = field(default_factory=dict)  # each standing site's own file
    analysts: tuple[str, ...] = ()

    @classmethod
    def of_study(cls, study: Study) -> Self:
        """A graph that cannot work is refused here, rather than in a container's log."""
        _, edges = load_edges(study)
        graphs.build(study.topology if edges is None else edges, study.agents)
        if study.relay:
            study = study.model_copy(update={"relay": RELAY_ADDRESS})
        return cls(services(study.agents, bool(study.relay)), study_files(study, edges))

    @classmethod
    def of_consortium(cls, consortium: Consortium, terms: FirstTerms) -> Self:
        members = services(consortium.agents, bool(consortium.relay), standing=True)
        keys = consortium.model_dump(exclude_none=True) | (
            {"relay": RELAY_ADDRESS} if consortium.relay else {}
        )
        sites = {site: terms.text(site, consortium) for site in members if site.is_site}
        return cls(members, {CONSORTIUM_FILE: to_toml(keys)}, sites, consortium.analysts)

    @property
    def shared_files(self) -> dict[str, str]:
        """By their paths in the deployment's folder."""
        return {f"{STUDY_FOLDER}/{name}": text for name, text in self.shared.items()}

    @property
    def dialling_out(self) -> list[Service]:
        """The sites that nobody can dial: with a relay, every standing one."""
        return list(self.terms) if any(service.is_relay for service in self.services) else []
