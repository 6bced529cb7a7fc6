"""What can be chosen about the complexity study."""

from typing import Annotated, Literal

from pydantic import Field

from eegdask.core.options import Options


class ComplexityOptions(Options):
    seconds: int = Field(20, ge=2, le=600, description="the clean segment, 2 to 600 whole seconds.")
    m: int = Field(3, ge=2, le=10, description="the template's length, from 2 to 10.")
    r: float = Field(0.2, gt=0, description="the tolerance in standard deviations, above 0.")
    delay: Literal["auto"] | Annotated[int, Field(ge=1, le=10_000)] = Field(
        1,
        description='samples between coordinates, up to 10,000, or "auto" to choose by '
        "mutual information.",
    )
    n_surrogates: int = Field(20, ge=0, le=1000, description="surrogates a series; 0 for none.")
