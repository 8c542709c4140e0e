# pragma version 0.4.3
"""
@title Multicall3's `aggregate3`, for the devnet
@notice Vyper needs bounds: 1,000 calls, 256 bytes in and 512 out each. Longer replies are cut.
"""

struct Call:
    target: address
    allow_failure: bool
    data: Bytes[256]

struct Result:
    success: bool
    data: Bytes[512]


@external
def aggregate3(calls: DynArray[Call, 1000]) -> DynArray[Result, 1000]:
    results: DynArray[Result, 1000] = []
    for call: Call in calls:
        success: bool = False
        reply: Bytes[512] = b""
        success, reply = raw_call(call.target, call.data, max_outsize=512, revert_on_failure=False)
        assert success or call.allow_failure, "Multicall3: call failed"
        results.append(Result(success=success, data=reply))
    return results
