"""The bundled pipelines, installed as `eegdask.bundled`."""
