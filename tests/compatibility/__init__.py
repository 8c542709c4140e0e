"""Today's code against what the release at commit dc8c33d made and promised.

`recorded/` is that release's own output (see `record.py`). A failure here means that an operator's upgrade
would break: mend the code, not the recording. The tests use only commands, HTTP and JSON-RPC, so that they
outlive any change to the keeper's insides or to the stand-ins.
"""
