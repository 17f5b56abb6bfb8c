import pytest

from dro_edl_gym import InputError
from dro_edl_gym.plugins.spec import Spec


@pytest.mark.parametrize(
    ("text", "name", "options"),
    [
        ("cvar", "cvar", {}),
        (" cvar , eta = 0.5 ,", "cvar", {"eta": 0.5}),
        ("a,n=-3,x=1e-3,max-steps=2", "a", {"n": -3, "x": 0.001, "max_steps": 2}),
        ("a,on=True,off=false,no=None", "a", {"on": True, "off": False, "no": None}),
        ("a,q=[1, 2.5],r=[[1], [2]]", "a", {"q": [1, 2.5], "r": [[1], [2]]}),
        ("a,path='x,y=z.toml',n=\"3\"", "a", {"path": "x,y=z.toml", "n": "3"}),
        (r"C:\my, files\a.py:B,k=D:\m.onnx", r"C:\my, files\a.py:B", {"k": r"D:\m.onnx"}),
        ("a,inner=b.py:B", "a", {"inner": "b.py:B"}),
        ("a, b/policy.zip,shield=true", "a, b/policy.zip", {"shield": True}),
        ("a,weights=b.onnx", "a", {"weights": "b.onnx"}),
        ("a,k=1+1,j=print(2)", "a", {"k": "1+1", "j": "print(2)"}),
    ],
)
def test_options_are_parsed(text, name, options):
    spec = Spec.parse(text)
    assert (spec.text, spec.name) == (text, name)
    assert repr(spec.options) == repr(options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "name is missing"),
        (",eta=1", "name is missing"),
        ("a,eta", '"eta" is not an option'),
        ("a,eta=0,9", '"9" is not an option'),
        ("a,eta=", "eta: the value is missing"),
        ("a,eta=1,eta=2", '"eta" is given twice'),
        ("a,eta=nan", "eta: nan is not a finite number"),
        ("a,eta=1e999", "not a finite number"),
        ("a,q=[1, Infinity]", "not a finite number"),
        ("a,q=[one]", "not a list"),
        pytest.param("a" * 5000, "Shorten it", id="long"),
    ],
)
def test_a_malformed_spec_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        Spec.parse(text)
