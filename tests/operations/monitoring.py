"""Real Prometheus and Alertmanager on loopback, with the shipped configs and a webhook to receive alerts."""

import json
import re
import subprocess
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import yaml

from tests.operations.support import DEPLOY, free_port
from tests.support.tools import require

CONFIGS = DEPLOY / "prometheus"
RULES = yaml.safe_load((CONFIGS / "alerts.yml").read_text())["groups"][0]["rules"]
ALERTS = {rule["alert"]: rule for rule in RULES if "alert" in rule}
PANELS = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]


class Monitoring:
    def __init__(self, url, delivered):
        self._url, self.delivered = url, delivered  # (webhook's path, job, alert)

    def query(self, expression):
        """Each series' labels."""
        return [series["metric"] for series in self._ask(expression)]

    def panel(self, title, job="keeper"):
        """The values that a panel of the shipped dashboard would show."""
        (target,) = next(panel["targets"] for panel in PANELS if panel["title"] == title)
        return [float(series["value"][1]) for series in self._ask(target["expr"].replace("$job", job))]

    def _ask(self, expression):
        url = f"{self._url}/api/v1/query?{urlencode({'query': expression})}"
        with build_opener(ProxyHandler({})).open(url, timeout=60) as response:
            return json.load(response)["data"]["result"]

    def answers(self):
        try:
            return bool(self.query("up"))
        except OSError:
            return False

    def alerts(self):
        """Pending or firing."""
        return {(each.get("job"), each["alertname"]) for each in self.query("ALERTS")}


@contextmanager
def _webhook(delivered):
    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            for alert in json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"]:
                if alert["status"] == "firing":
                    delivered.add((self.path, alert["labels"].get("job"), alert["labels"]["alertname"]))
            self.send_response(200)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def _write_configs(folder, jobs, alertmanager, webhook, hurried):
    """Only addresses change; and if `hurried`, the waits."""
    rules, routes = ((CONFIGS / name).read_text() for name in ("alerts.yml", "alertmanager.yml"))
    routes, receivers = re.subn(r"url: http://[^/]+", f"url: http://{webhook}", routes)
    assert receivers == 2
    config = yaml.safe_load((CONFIGS / "prometheus.yml").read_text())
    config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [alertmanager]}]
    config["scrape_configs"] = [
        {
            "job_name": job,
            "static_configs": [{"targets": [each.url.removeprefix("http://") for each in daemons]}],
        }
        for job, daemons in jobs.items()
    ]
    if hurried:
        rules = re.sub(r"\bfor: \w+", "for: 1s", rules)
        routes = re.sub(r"(group_wait|group_interval): \w+", r"\1: 1s", routes)
        config["global"] = {"scrape_interval": "2s", "evaluation_interval": "1s"}
    (folder / "alerts.yml").write_text(rules)
    (folder / "alertmanager.yml").write_text(routes)
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))


@contextmanager
def run_monitoring(folder, jobs, hurried=True):
    """`jobs` has the daemons of each Prometheus job."""
    delivered, prometheus, alertmanager = set(), f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    with ExitStack() as stack:
        _write_configs(folder, jobs, alertmanager, stack.enter_context(_webhook(delivered)), hurried)
        for program, name, address, *options in (
            (
                "prometheus-alertmanager",
                "alertmanager",
                alertmanager,
                "--storage.path=am",
                "--cluster.listen-address=",
            ),
            ("prometheus", "prometheus", prometheus, "--storage.tsdb.path=tsdb"),
        ):
            command = [
                require(program),
                f"--config.file={name}.yml",
                f"--web.listen-address={address}",
                *options,
            ]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder))
            stack.callback(process.kill)
        yield Monitoring(f"http://{prometheus}", delivered)
