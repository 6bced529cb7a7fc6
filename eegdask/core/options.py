"""The base of every table of settings, and readable messages for wrong ones."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from eegdask.errors import InputError, suggest

WindowSeconds = Annotated[float, Field(gt=0, le=3600)]


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_booleans_as_numbers(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        for key, value in values.items():
            field = cls.model_fields.get(key)
            if (
                field is None
                or not isinstance(value, bool)
                or field.annotation in (bool, bool | None)
            ):
                continue
            can_be_off = "False" in str(field.annotation)
            if value or not can_be_off:
                what = field.description or f"it is a table of settings, as in {key}.NAME = ..."
                raise ValueError(f"{key} = {str(value).lower()} is wrong: {what}")
        return values

    @classmethod
    def checked(cls, values: Mapping[str, Any]) -> Self:
        """Validate `values`, raising one InputError that lists every wrong key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = dict.fromkeys(cls._explain(item, values) for item in error.errors())
            raise InputError("\n".join(problems)) from None

    @classmethod
    def of(cls, **values: Any) -> Self:
        """The same, for a function's arguments."""
        return cls.checked(values)

    @classmethod
    def described(cls) -> Iterator[tuple[str, str]]:
        """Every dotted key with its description."""
        for name, field in cls.model_fields.items():
            table = field.annotation
            if isinstance(table, type) and issubclass(table, Options):
                for key, description in table.described():
                    yield f"{name}.{key}", description
            else:
                yield name, field.description or ""

    @classmethod
    def _explain(cls, error: Any, values: Any) -> str:
        known = dict(cls.described())
        # Pydantic's path goes on into a setting's list or union. Ours ends at the setting.
        path = []
        for part in error["loc"]:
            path.append(str(part))
            values = values.get(part)
            if not isinstance(values, Mapping) or ".".join(path) in known:
                break
        key = ".".join(path)
        if error["type"] == "extra_forbidden":
            return _unknown_setting(key, values, known)
        if error["type"] == "value_error":
            return ".".join([*path, str(error["ctx"]["error"])])
        what = known.get(key, "it must be a table of settings.")
        if (most := error.get("ctx", {}).get("le")) and f"{most:,g}" not in what:
            what += f" The limit is {most:,g}."
        return f"{key} = {values!r} is wrong: {what}"


def _unknown_setting(key: str, value: Any, known: Mapping[str, str]) -> str:
    # Of an unknown table, name the first setting: that is what the user typed.
    while isinstance(value, Mapping) and value:
        name, value = next(iter(value.items()))
        key = f"{key}.{name}"
    last_part = key.split(".")[-1]
    same_name = [name for name in known if name.endswith(f".{last_part}")]
    hint = f"Did you mean {same_name[0]!r}?" if same_name else suggest(key, known)
    return f"Unknown setting {key!r}. {hint}"


def refuse_unknown(keywords: Iterable[str], known: Iterable[str]) -> None:
    """Refuse a function's unknown keywords, each with the nearest known one as a hint."""
    names = dict.fromkeys(known, "")
    if unknown := [key for key in keywords if key not in names]:
        raise InputError("\n".join(_unknown_setting(key, None, names) for key in unknown))
