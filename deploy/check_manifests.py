"""Check the manifests beside this script against KubeRay's CustomResourceDefinitions.

Names, types, enumerations and required fields are checked. Rules written in CEL are not.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import jsonschema
import yaml


def closed(schema: dict[str, Any]) -> dict[str, Any]:
    """The schema with unknown fields refused, so that a misspelt option is an error."""
    result = dict(schema)
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            result[key] = closed(schema[key])
    if "properties" in schema:
        result["properties"] = {name: closed(part) for name, part in schema["properties"].items()}
        if not schema.get("x-kubernetes-preserve-unknown-fields"):
            result.setdefault("additionalProperties", False)
    return result


def read_schemas(paths: list[Path]) -> dict[tuple[str, str], dict[str, Any]]:
    """Schemas by apiVersion and kind."""
    schemas = {}
    for path in paths:
        for document in yaml.safe_load_all(path.read_text()):
            if isinstance(document, dict) and document.get("kind") == "CustomResourceDefinition":
                spec = document["spec"]
                for version in spec["versions"]:
                    key = f"{spec['group']}/{version['name']}", spec["names"]["kind"]
                    schemas[key] = closed(version["schema"]["openAPIV3Schema"])
    return schemas


def faults(manifest: dict[str, Any], schemas: dict[tuple[str, str], dict[str, Any]]) -> list[str]:
    version, kind = manifest["apiVersion"], manifest["kind"]
    if (version, kind) not in schemas:
        return [f"no definition of {kind} {version} was given. Add its CRD file."]
    errors = jsonschema.Draft4Validator(schemas[version, kind]).iter_errors(manifest)
    return [f"{error.json_path}: {error.message}" for error in errors]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("crds", type=Path, nargs="+", metavar="CRD_FILE")
    try:
        schemas = read_schemas(parser.parse_args().crds)
    except (OSError, yaml.YAMLError) as error:
        parser.error(str(error))
    failed = False
    for path in sorted(Path(__file__).parent.glob("*.yaml")):
        found = faults(yaml.safe_load(path.read_text()), schemas)
        failed |= bool(found)
        for line in found or ["valid"]:
            print(f"{path.name}: {line}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
