"""What can be chosen about the discover study."""

from eegdask.features.settings import ScaleOptions
from eegdask.running.study import PredictSettings, StudySettings, Switch


class Settings(StudySettings):
    discover: ScaleOptions = ScaleOptions()
    survival: Switch = Switch()
    predict: PredictSettings = PredictSettings()
