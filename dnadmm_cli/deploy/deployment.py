"""Describe what a deployment holds, whichever platform it is written for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from dnadmm.net.consortium.members import Consortium
from dnadmm.protocol import graphs
from dnadmm.study import Study
from dnadmm.study.file import load_edges
from dnadmm_cli.deploy.file_formats import study_files, to_toml
from dnadmm_cli.deploy.services import CONSORTIUM_FILE, RELAY_ADDRESS, SITE_FILE, Service, services_for
from dnadmm_cli.deploy.site_file import InitialTerms

STUDY_FOLDER = "study"
_SITES_FOLDER = "sites"


def site_folder(site: Service) -> str:
    return f"{_SITES_FOLDER}/{site.host}"


def site_path(site: Service) -> str:
    """Return the path of a standing site's own file within the deployment's folder."""
    return f"{site_folder(site)}/{SITE_FILE}"


@dataclass(frozen=True)
class Deployment:
    """A deployment is the services to run and the texts of the files that they read.

    If the study or consortium names a relay, the deployment runs its own in that one's place. A relay
    elsewhere would be out of reach, and would not know the deployment's CA.
    """

    services: list[Service]
    shared_texts: Mapping[str, str]  # of the study's files or the consortium's, by name
    site_files: Mapping[Service, str] = field(default_factory=dict)  # the text of each standing site's file
    analysts: tuple[str, ...] = ()

    @classmethod
    def of_study(cls, study: Study) -> Self:
        """Plan one study. A graph that cannot work is refused here, rather than in a container's log."""
        _, edges = load_edges(study)
        graphs.build(study.topology if edges is None else edges, study.agents)
        if study.relay:
            study = study.model_copy(update={"relay": RELAY_ADDRESS})
        return cls(services_for(study.agents, relay=bool(study.relay)), study_files(study, edges))

    @classmethod
    def of_consortium(cls, consortium: Consortium, terms: InitialTerms) -> Self:
        """Plan a standing consortium, in which every site starts with the same terms."""
        services = services_for(consortium.agents, relay=bool(consortium.relay), standing=True)
        consortium_keys = consortium.model_dump(exclude_none=True)
        if consortium.relay:
            consortium_keys["relay"] = RELAY_ADDRESS
        sites = [service for service in services if service.is_standing_site]
        return cls(
            services=services,
            shared_texts={CONSORTIUM_FILE: to_toml(consortium_keys)},
            site_files={site: terms.site_file_text(site, consortium) for site in sites},
            analysts=consortium.analysts,
        )

    @property
    def is_standing(self) -> bool:
        return bool(self.site_files)

    @property
    def shared_files(self) -> dict[str, str]:
        """Return the shared texts by their paths in the deployment's folder."""
        return {f"{STUDY_FOLDER}/{name}": text for name, text in self.shared_texts.items()}

    @property
    def outbound_only_sites(self) -> list[Service]:
        """Return the sites that nobody can dial. If there is a relay, these are all the standing sites."""
        has_relay = any(service.is_relay for service in self.services)
        return list(self.site_files) if has_relay else []
