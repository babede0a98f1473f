"""The estimators read codes and levels as files are read."""

import json

import numpy as np
import pandas as pd
import pytest

import dnadmm
from dnadmm import ConsensusRegressor

Y = np.array([1.0, 2.0, 4.0, 1.0, 2.0, 4.0])


def frame(*cells):
    return pd.DataFrame({"g": list(cells)})


def stored(tmp_path, X, levels=None, categorical=(), **study):
    """A loaded model, as if a run with these options had found these levels."""
    path = ConsensusRegressor(categorical=categorical).fit(X, Y).save(tmp_path)
    model = json.loads(path.read_text())
    model["study"] |= study
    if levels:
        model["encoding"]["features"][0]["levels"] = levels
        model["coefficients"] = {
            f"g={a}": b for a, b in zip(levels[1:], model["coefficients"].values(), strict=True)
        }
    path.write_text(json.dumps(model))
    return dnadmm.load(path)


def test_declared_levels_keep_equal_numbers_apart(tmp_path):
    X = frame("7", "0389", "389", "7", "0389", "389")
    with pytest.raises(ValueError, match=r"'0389' and '389' .* with levels='"):
        ConsensusRegressor(categorical=["g"]).fit(X, Y)
    model = ConsensusRegressor(levels={0: [389, "0389", 7]}).fit(X, Y, sites=[1, 1, 2, 2, 3, 3])
    assert model.coef_names_.tolist() == ["g=0389", "g=7"]
    np.testing.assert_allclose(dnadmm.load(model.save(tmp_path)).predict(X), Y)
    with pytest.raises(ValueError, match="'7', which levels does not list"):
        ConsensusRegressor(levels={"g": ["389", "0389"]}).fit(X, Y)


def test_a_code_with_its_zeros_is_not_predicted_for_its_twin():
    model = ConsensusRegressor(categorical=["g"]).fit(frame(*["7", "8", "0389"] * 2), Y)
    np.testing.assert_allclose(model.predict(frame("0389")), [4])
    with pytest.raises(ValueError, match="no site had"):
        model.predict(frame("389"))


def test_a_model_that_merged_codes_or_took_a_dot_for_a_level_predicts_as_it_did(tmp_path):
    model = stored(tmp_path, frame(*"abcabc"), [".", "389", "9"], ["g"], missing=["g=9"])
    with pytest.warns(UserWarning, match="0389"):
        np.testing.assert_allclose(model.predict(frame(".", "0389", "389", 9.0)), [1, 2, 2, 4])


@pytest.mark.parametrize("mark", [".", ".b", "#REF!"])
@pytest.mark.parametrize("categorical", [[], ["g"]])
def test_what_a_program_wrote_for_no_value_is_missing(mark, categorical):
    with pytest.raises(ValueError, match=r"missing value .* position 2"):
        ConsensusRegressor(categorical=categorical).fit(frame("1", "2", mark, "1", "2", "3"), Y)


def test_a_loaded_model_applies_the_studys_codes(tmp_path):
    X = pd.DataFrame({"a": [0.0, 1, 3, 0, 1, 3], "b": [1.0, 0, 0, 0, 2, 5]})
    model = stored(tmp_path, X, missing_in={"a": ["-99.9"]}, recode={"b": {"<5": "2.5"}})
    np.testing.assert_allclose(model.predict(pd.DataFrame({"a": [3, 3], "b": ["<5", -99.9]})), 4)
    with pytest.raises(ValueError, match=r"missing value .* 'a'"):
        model.predict(pd.DataFrame({"a": [-99.9], "b": [1]}, dtype=np.float32))


def test_percentages_are_not_sent_to_categorical():
    with pytest.raises(ValueError, match="turn it into plain numbers"):
        ConsensusRegressor().fit(frame(*(f"{at}%" for at in range(6))), Y)
