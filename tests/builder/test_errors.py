import pytest

from builder.errors import Fault, ModelError, ModelWarning, Remark, collected_warnings, diverted_warnings, warn


def test_collected_warnings_are_raised_once_at_the_users_line_even_after_an_error():
    with pytest.warns(ModelWarning) as said, pytest.raises(ModelError), collected_warnings() as texts:
        warn("twice"), warn("twice"), warn(Fault(Remark("harmless"), "x"))
        with diverted_warnings():
            warn("of a trial")
        raise ModelError("stop")
    assert texts == [str(own.message) for own in said] == ["twice", "'x': harmless"]
    assert [isinstance(text, Remark) for text in texts] == [False, True]
    assert {own.filename for own in said} == {__file__}
