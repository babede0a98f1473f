"""What the sites agreed that the model's columns are. It is stored with the model."""

from pydantic import BaseModel


class Feature(BaseModel, frozen=True):
    name: str
    levels: tuple[str, ...] | None = None  # None for a number; the first level is the reference

    @property
    def columns(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}={level}" for level in self.levels[1:]]


class Encoding(BaseModel, frozen=True):
    features: tuple[Feature, ...]
    targets: tuple[str, ...]
    positive: tuple[str, ...] = ()  # the labels that count as 1, in a logistic model
    negative: tuple[str, ...] = ()  # those that count as 0, unless the study's `positive` keeps them at home

    @property
    def columns(self) -> list[str]:
        return [column for feature in self.features for column in feature.columns]
