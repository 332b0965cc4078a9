"""The keys of a problem file, format 1."""

import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WrapValidator,
    model_validator,
)

from jaxres.errors import InputError, unknown

FORMAT = 1
MAX_PLACES = 2_000
MAX_PERIODS = 2_000_000
MAX_RELEASES = 20_000_000


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _name(value: Any) -> Any:
    return str(value) if type(value) is int else value


Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(gt=0, le=1)]
Amount = Annotated[Number, Field(ge=0)]
Name = Annotated[str, BeforeValidator(_name), Field(min_length=1)]


def _or(kind: type) -> WrapValidator:
    """Lets a value of another kind through, for a reader to check."""
    return WrapValidator(lambda value, usual: value if isinstance(value, kind) else usual(value))


Delay = Annotated[Amount, Field(le=MAX_PERIODS), _or(str)]  # periods, or a time


class Keys(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _no_unknown_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, Mapping) else ():
            if key not in known:
                raise unknown("key", key, known)
        return given

    @classmethod
    def parse(cls, given: Any) -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError("; ".join(map(_explain, error.errors()[:3]))) from None


def _explain(fault: Any) -> str:
    message = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if fault["type"] == "missing":
        message = "this key is required"
    elif fault["type"] == "model_type":
        message = "should be a table of keys"
    if fault["type"] not in ("missing", "value_error"):
        message += f", not {str(fault['input'])[:40]!r}"
    place = ".".join(str(part) for part in fault["loc"])
    return f"{place}: {message}" if place else str(message)


def _texts(given: Any) -> Any:
    """One value or a list of them, as the text that a cell would have."""
    values = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(x, str | numbers.Real) and not isinstance(x, bool) for x in values):
        raise ValueError("should be a number, some text, or a list of them")
    return tuple(map(str, values))


def _columns(given: Any) -> Any:
    """One column or several; false for none."""
    columns = () if given is False else given if isinstance(given, list | tuple) else [given]
    if not all(type(column) in (str, int) for column in columns):
        raise ValueError("should be a heading, a position from 1, a list of them, or false")
    return tuple(columns)


Texts = Annotated[tuple[str, ...], BeforeValidator(_texts)]


class FileKeys(Keys):
    file: Path | None = None
    sheet: Name | None = None
    encoding: str | None = None
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    skip: Annotated[Whole, Field(ge=0)] = 0
    layout: Literal["columns", "rows"] | None = None
    where: dict[Name, Annotated[Texts, Field(min_length=1)]] = Field(default_factory=dict)
    missing: Texts | None = None


class SeriesKeys(FileKeys):
    value: Any = None
    values: Any = None
    cycle: Any = None
    monthly: Any = None
    record: str | None = None
    column: str | int | None = None
    unit: str | None = None
    scale: Number | None = None
    yearly: str | None = None
    days: list[Number] | None = None
    repeat: bool = False
    rows: tuple[Whole, Whole] | None = None
    fill: Literal["linear", "previous"] | Number | None = None
    spread: bool = False
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    date_column: Annotated[tuple[str | int, ...], BeforeValidator(_columns)] | None = None
    stamps: Literal["start", "end"] | None = None
    calendar: Literal["gregorian", "persian"] = "gregorian"
    timezone: str | None = None
    water_year: Literal["starts", "ends"] | None = None


class CurveKeys(FileKeys):
    polynomial: Any = None
    storage: Any = None
    level: Any = None
    flow: Any = None
    head: Any = None
    values: Any = None
    unit: str | None = None
    storage_unit: str | None = None
    level_unit: str | None = None
    flow_unit: str | None = None
    head_unit: str | None = None


class FallKeys(Keys):
    down: Any


class RampKeys(Keys):
    up: Any = None
    down: Any = None


class LicenceKeys(Keys):
    max: Any
    per: Literal["year", "month", "week", "day"]
    starts: str | None = None
    used: Any = 0.0


class MuskingumKeys(Keys):
    k: Annotated[Positive, _or(str)]
    x: Annotated[Amount, Field(le=0.5)]


class StorageKeys(Keys):
    min: Any = 0.0
    max: Any
    initial: Any
    final: Any = None
    final_min: Any = None
    final_value: Number = 0.0
    ramp: FallKeys | None = None
    unit: str | None = None


class FlowLimitKeys(Keys):
    min: Any = 0.0
    max: Any = None
    ramp: RampKeys | None = None
    initial: Any = None
    total: Any = None
    unit: str | None = None


class PlantKeys(Keys):
    capacity_mw: Any
    efficiency: Annotated[Share, _or(Mapping)] = 0.9
    plant_factor: Share = 1.0
    tailwater_m: Number | None = None
    tailwater: Any = None
    head_m: Positive | None = None
    mw_per_m3s: Positive | None = None
    turbine_flow: Any = None
    min_level: Any = None
    backwater: Name | None = None


class PumpKeys(Keys):
    capacity_mw: Any
    efficiency: Share = 0.9
    head_m: Positive | None = None
    reversible: Name | None = None


class OutletKeys(Keys):
    """What every place has: a reservoir's and a junction's describe its main outlet."""

    name: Name
    to: Name | None = None
    delay: Delay = 0
    routing: Any = None
    in_transit: Any = None
    plant: PlantKeys | None = None
    demand: Any = None
    weight: Amount | None = None
    priority: Annotated[Whole, Field(ge=1)] | None = None
    benefit: Any = None
    consumed: Any = None


class JunctionKeys(OutletKeys):
    inflow: Any = 0.0
    release: FlowLimitKeys = Field(default_factory=FlowLimitKeys)
    level: Any = None


class ReservoirKeys(JunctionKeys):
    storage: StorageKeys
    spill: bool = True
    spill_to: Name | None = None
    spill_delay: Delay = 0
    evaporation: Any = None
    precipitation: Any = None
    area: Any = None
    seepage: Any = None


class LinkKeys(OutletKeys):
    source: Name = Field(alias="from")
    flow: FlowLimitKeys = Field(default_factory=FlowLimitKeys)
    pump: PumpKeys | None = None
    share: Share | None = None


class TimeKeys(Keys):
    periods: Whole | None = None
    step: Literal["hour", "day", "week", "month"] | None = None
    start: Any = None
    end: Any = None
    days: Any = None
    calendar: Literal["gregorian", "persian"] | None = None


class UnitKeys(Keys):
    volume: str = "MCM"
    level: Name | None = None
    flow: Name | None = None


class ObjectiveKeys(Keys):
    kind: str
    exponent: Positive | None = None
    weight: Positive = 1.0
    name: Name | None = None
    of: Annotated[Texts, Field(min_length=1)] | None = None
    limit: Number | None = None
    goal: Name | None = None


class PenaltyKeys(Keys):
    coefficient: Positive = 40.0
    exponent: Positive = 1.0
    form: str = "relative"


class IndexKeys(Keys):
    threshold: Share | None = None
    vulnerability: Literal["worst-period", "mean-of-failures"] | None = None


class ScenarioKeys(Keys):
    name: Name
    description: str = ""
    scale: dict[str, Any] = Field(default_factory=dict)
    set: dict[str, Any] = Field(default_factory=dict)


class ProblemKeys(Keys):
    format: Whole = FORMAT
    name: Name | None = None
    description: str = ""
    synthetic: bool = False
    time: TimeKeys
    units: UnitKeys = Field(default_factory=UnitKeys)
    objective: Any
    penalty: PenaltyKeys = Field(default_factory=PenaltyKeys)
    indices: IndexKeys = Field(default_factory=IndexKeys)
    reservoir: list[Any] = Field(default_factory=list)
    junction: list[Any] = Field(default_factory=list)
    link: list[Any] = Field(default_factory=list)
    scenario: list[Any] = Field(default_factory=list)
