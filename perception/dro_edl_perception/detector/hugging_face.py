"""Any object detector of Hugging Face's `transformers`, from the hub or from a folder."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dro_edl_perception.detector.boxes import one_box_each
from dro_edl_perception.detector.classes import obstacle_classes
from dro_edl_perception.detector.images import as_rgb
from dro_edl_perception.frame import Detection, SensorFrame
from dro_edl_perception.validation.errors import InputError, require_extra

PREFIX = "hf:"
_REMEDY = 'Give an object detector, such as "hf:facebook/detr-resnet-50".'
_PROCESSORS = ("preprocessor_config.json", "processor_config.json")
_WEIGHTS = tuple(
    name + shards
    for name in ("model.safetensors", "pytorch_model.bin")
    for shards in ("", ".index.json")
)


def names_hugging_face(given: object) -> bool:
    """Whether a value of `detector=` has the form `hf:NAME`."""
    return isinstance(given, str) and given.strip().casefold().startswith(PREFIX)


class HuggingFaceDetector:
    """An object detector in `transformers`. It runs no code of the model's, and can be pickled.

    Args:
        name: A folder that `save_pretrained` wrote, or else a model on the hub, such as
            "facebook/detr-resnet-50", which is downloaded into Hugging Face's cache once.
        threshold: The confidence that a box must exceed, from 0 to 1. The default is that of
            `transformers`.

    Raises:
        InputError: If the model is unknown, damaged, no object detector, or needs its own code.
        MissingExtraError: If the `hf` extra is not installed.
    """

    def __init__(self, name: str | Path, threshold: float = 0.5) -> None:
        place, text = f"{PREFIX}{name}", str(name).strip()
        if not text:
            raise InputError(f"{place} names no model. {_REMEDY}")
        require_extra("hf", "transformers", "torch", "timm")
        folder = Path(os.path.expanduser(text))  # noqa: PTH111  # Path's raises for an unknown user.
        local = os.path.isdir(folder)  # noqa: PTH112  # Path's raises for a name that is too long.
        self.name = str(folder.absolute()) if local else text
        """The model's name on the hub, or its folder as an absolute path."""
        self.threshold = threshold
        """The confidence that a box must exceed."""
        fetch = partial(_in_folder, folder) if local else partial(_from_hub, place, text)
        files = _gather(place, fetch)
        with _quiet():
            self._processor, self._model = _load(place, files[0].parent)
        self.sha256 = _sha256(files)
        """The hash of its settings and weights, the same from the hub as from a copy."""
        self._names = {int(key): str(value) for key, value in self._model.config.id2label.items()}
        self._classes = obstacle_classes(self._names)

    def detect(self, frame: SensorFrame) -> list[Detection]:
        """Find the obstacles in a frame's image.

        Args:
            frame: Its image is uint8 of any size, in grey, RGB or RGBA. Its scan serves only to
                tell a rider from someone who walks behind a bike.

        Returns:
            One box for each obstacle, in the pixels of `frame.image`, the most confident first.

        Raises:
            InputError: If the array is no image, or the weights are damaged.
        """
        import torch

        image = np.array(as_rgb(frame.image))
        inputs = self._processor(image, input_data_format="channels_last", return_tensors="pt")
        with torch.inference_mode():
            output = self._model(**inputs)
        if output.logits.isnan().any() or output.pred_boxes.isnan().any():
            raise InputError(f"{PREFIX}{self.name}: its weights are damaged. Copy it again.")
        (found,) = self._processor.post_process_object_detection(
            output, threshold=self.threshold, target_sizes=[image.shape[:2]]
        )
        boxes, scores, classes = (found[key].numpy() for key in ("boxes", "scores", "labels"))
        kept = np.isin(classes, self._classes)
        names = [self._names[index] for index in classes[kept].tolist()]
        return one_box_each(boxes[kept], scores[kept], names, frame)

    def __reduce__(self) -> tuple[type, tuple[str, float]]:
        return type(self), (self.name, self.threshold)


def _in_folder(folder: Path, file: str) -> Path | None:
    return folder / file if (folder / file).is_file() else None


def _from_hub(place: str, name: str, file: str) -> Path | None:
    """The file's place in the cache, or None if the model has no such file."""
    from huggingface_hub import errors, hf_hub_download

    try:
        return Path(hf_hub_download(name, file))
    except errors.HFValidationError:
        raise InputError(
            f"{place}: no such folder, and no name that the hub allows. Check the path, or write "
            "hf:OWNER/MODEL."
        ) from None
    except Exception as error:  # The hub's client and its HTTP library share no base class.
        unreachable = isinstance(error, errors.LocalEntryNotFoundError)
        # Without a network, the cache cannot tell which files a model lacks.
        if isinstance(error, errors.EntryNotFoundError) and (
            not unreachable or file != "config.json"
        ):
            return None
        if isinstance(error, errors.RepositoryNotFoundError):
            raise InputError(
                f"{place}: no such folder, and no such model on the hub that you may read. Check "
                "the name, or log in with `hf auth login`."
            ) from error
        raise InputError(
            f"{place}: no such folder, and the hub did not give its {file}. Check the name and the "
            "network, or give the folder of a copy."
        ) from error


def _gather(place: str, fetch: Callable[[str], Path | None]) -> list[Path]:
    """The model's files. What is no detector is refused before its weights are downloaded."""

    def first(*names: str) -> Path:
        if found := next(filter(None, map(fetch, names)), None):
            return found
        raise InputError(
            f"{place}: it has no {names[0]}. Give a complete model of `transformers`, saved with "
            "its image processor."
        )

    config = first("config.json")
    _require_detector(place, _read_json(place, config))
    files = [config, first(*_PROCESSORS), weights := first(*_WEIGHTS)]
    if weights.suffix == ".json":
        shards = _read_json(place, weights).get("weight_map", {}).values()
        files += [first(Path(shard).name) for shard in sorted(set(shards))]
    return files


def _read_json(place: str, file: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(file.read_bytes()))
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{place}: its {file.name} is damaged. Copy it again.") from error


def _require_detector(place: str, config: dict[str, Any]) -> None:
    from transformers.models.auto.modeling_auto import MODEL_FOR_OBJECT_DETECTION_MAPPING_NAMES

    if (kind := str(config.get("model_type"))) in MODEL_FOR_OBJECT_DETECTION_MAPPING_NAMES:
        return
    if "auto_map" in config:
        raise InputError(
            f"{place}: it needs code of its own, which is never run. Load it in a detector of your "
            "own, and give that as file.py:name."
        )
    raise InputError(f'{place}: a "{kind}" model is no object detector. {_REMEDY}')


def _load(place: str, folder: Path) -> tuple[Any, Any]:
    import torch
    import transformers

    auto: Any = transformers
    options = {"trust_remote_code": False, "local_files_only": True}
    try:
        # Building a network draws random numbers, which are the user's.
        with torch.random.fork_rng(devices=[]):
            processor = auto.AutoImageProcessor.from_pretrained(folder, **options)
            model, loaded = auto.AutoModelForObjectDetection.from_pretrained(
                folder,
                dtype=torch.float32,
                attn_implementation="eager",  # A model's own choice may name code on the hub.
                output_loading_info=True,
                ignore_mismatched_sizes=True,  # They are refused below, in plainer words.
                **options,
            )
    except Exception as error:  # What is raised depends on where the damage is.
        cause = " ".join(str(error).split()).partition(". ")[0].rstrip(".")[:200]
        raise InputError(
            f"{place}: transformers cannot load it ({cause}). Copy it again, or upgrade "
            "transformers."
        ) from error
    untrained = loaded["missing_keys"] or loaded["mismatched_keys"]
    if untrained or not hasattr(processor, "post_process_object_detection"):
        raise InputError(
            f"{place}: it lacks a part of an object detector, such as the trained head. {_REMEDY}"
        )
    return processor, model.eval()


def _sha256(files: list[Path]) -> str:
    digest = hashlib.sha256()
    for file in files:
        with file.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


@contextmanager
def _quiet() -> Iterator[None]:
    """Without the report and the progress bar that every worker would print on loading."""
    import transformers

    logging: Any = transformers.utils.logging
    verbosity, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if bars:
            logging.enable_progress_bar()
