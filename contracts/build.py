"""Compile the Vyper sources into contracts_abi/compiled: `python contracts/build.py [NAME...]`.

A file whose name starts with a capital is a contract; the others are modules that they import.
"""

import json
import sys
import warnings
from pathlib import Path

from vyper.compiler import compile_from_file_input
from vyper.compiler.input_bundle import FilesystemInputBundle
from vyper.warnings import ContractSizeLimit

SOURCES = Path(__file__).resolve().parent
COMPILED = SOURCES.parent / "contracts_abi" / "compiled"


def sources() -> list[Path]:
    return sorted(path for path in SOURCES.rglob("*.vy") if path.name[0].isupper())


def compile_source(path: Path) -> str:
    bundle = FilesystemInputBundle([SOURCES, path.parent])
    formats = ["abi", "bytecode", "bytecode_runtime", "layout"]
    # Without the metadata, editing a comment does not move a contract's CREATE2 address.
    with warnings.catch_warnings():
        if "standins" in path.parts:  # they only ever run on anvil, with its size limit lifted
            warnings.simplefilter("ignore", ContractSizeLimit)
        built = compile_from_file_input(
            bundle.load_file(path), input_bundle=bundle, output_formats=formats, no_bytecode_metadata=True
        )
    layout = built["layout"].get("storage_layout", {})
    fields = {
        "abi": built["abi"],
        "bytecode": built["bytecode"][2:],
        "runtime": built["bytecode_runtime"][2:],
        "storage": {name: place["slot"] for name, place in layout.items() if "slot" in place},
    }
    lines = [f'"{key}": {json.dumps(value, separators=(",", ":"))}' for key, value in fields.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


if __name__ == "__main__":
    for source in sources():
        if source.stem in sys.argv[1:] or not sys.argv[1:]:
            (COMPILED / f"{source.stem}.json").write_text(compile_source(source))
            print(f"compiled {source.stem}")
