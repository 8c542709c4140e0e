"""Pair a node's replies with our requests."""

from typing import Any

from keeper.chain.errors import BatchRefused, EndpointDown, RpcError, TooLarge
from keeper.chain.shapes import in_shape


def match(calls: list[dict[str, Any]], reply: Any) -> list[Any]:
    """Each call's result or RpcError. Raises what concerns the endpoint rather than one request."""
    items = [item for item in (reply if isinstance(reply, list) else [reply]) if isinstance(item, dict)]
    methods = {str(call["id"]): call["method"] for call in calls}
    answers: dict[str, Any] = {}
    for item in items:
        key = str(item.get("id"))
        if item.get("error"):
            answers[key] = RpcError(item["error"], methods.get(key))
        elif "result" in item:
            answers[key] = item["result"]
    errors = [answer for answer in answers.values() if isinstance(answer, RpcError)]
    if len(calls) > 1 and (refusal := next((error for error in errors if error.batch_limit), None)):
        raise (TooLarge if "response" in refusal.message.lower() else BatchRefused)(str(refusal))
    if throttled := next((error for error in errors if error.throttled), None):
        raise EndpointDown("throttled", str(throttled))
    if len(calls) == len(errors) == 1 and (errors[0].log_limit or errors[0].call_limit):
        return errors  # a gateway that refuses a request for its size may not read as far as the id
    if methods.keys() - answers.keys():
        raise EndpointDown("bad_reply", str(errors[0]) if errors else "its reply is not JSON-RPC")
    return [in_shape(call["method"], call["params"], answers[str(call["id"])]) for call in calls]
