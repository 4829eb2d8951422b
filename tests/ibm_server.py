"""A loopback stand-in for IBM's service, which the real client talks to. It runs jobs on noiseless Aer."""

import base64
import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlparse

from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import QuantumProgramResultModel
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import fake_provider
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

TOKEN = "not-a-real-key-7c1d9e"
CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/mock:mock::"
DEVICE = "ibm_fez"
_FILES = Path(fake_provider.__file__).parent / "backends/fez"


def _jwt():
    parts = ({"alg": "none"}, {"iat": int(time.time()), "exp": int(time.time()) + 3600}, "signature")
    return ".".join(
        base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") for part in parts
    )


def decode_program(job):
    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[job["params"]["schema_version"]]
    return converter.decoder(converter.model.model_validate(job["params"]))[0]


def _execute(job, seed):
    program = decode_program(job)
    for item in program.items:  # without these, Aer sees that most of the chip is idle
        item.circuit.data = [step for step in item.circuit.data if step.name not in ("delay", "barrier")]
        if hasattr(item, "samplex"):
            item.samplex.finalize()
    result = run_quantum_program(
        AerSimulator(), program, SimulatorOptions(seed_simulator=seed, angle_decimals=9)
    )
    data = [
        {
            "results": {name: CompressedTensorModel.from_numpy(bits) for name, bits in item.items()},
            "metadata": {},
        }
        for item in result
    ]
    return QuantumProgramResultModel(
        data=data,
        metadata={"chunk_timing": []},
        passthrough_data=job["params"]["quantum_program"]["passthrough_data"],
        semantic_role="sampler_v2",
    ).model_dump_json()


class Service:
    """A job is queued until it has been asked about by id, so a duplicate can be cancelled in time.

    `hold` keeps jobs queued. `fates[k]` ends job k with that state in place of running it.
    """

    def __init__(self):
        self.jobs, self.sessions, self.requests, self.fates, self._faults = [], [], [], {}, []
        self.hold, self.charge, self.access_token = False, 3, _jwt()
        service = self

        class Handler(BaseHTTPRequestHandler):
            def handle_any(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status, answer = service.answer(self.command, self.path, body)
                if status:
                    text = (answer if isinstance(answer, str) else json.dumps(answer)).encode()
                    self.send_response(status)
                    self.send_header("Content-Type", "application/json")
                    self.send_header("Content-Length", str(len(text)))
                    self.end_headers()
                    self.wfile.write(text)

            do_GET = do_POST = do_PATCH = handle_any

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    def environment(self, home):
        base = f"http://127.0.0.1:{self._server.server_port}"
        (home / "empty.env").touch()
        return {
            "IAM_URL": base,
            "GLOBAL_SEARCH_URL": base,
            "GLOBAL_CATALOG_URL": f"{base}/catalog",
            "QISKIT_IBM_URL": f"{base}/experimental",
            "QISKIT_IBM_TOKEN": TOKEN,
            "QISKIT_IBM_INSTANCE": CRN,
            "IBM_CREDENTIALS_FILE": str(home / "empty.env"),
            "HOME": str(home),
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }

    def fault(self, request, status=None, *, times=1, after=False, skip=0, action=None):
        """Answer a request with `status`, or drop the connection, before or after carrying it out."""
        self._faults.append(
            {
                "request": request,
                "status": status,
                "times": times,
                "after": after,
                "skip": skip,
                "action": action,
            }
        )

    @property
    def paid(self):
        """Jobs that ran, or that still would."""
        return sum(job["state"]["status"] in ("Queued", "Completed") for job in self.jobs)

    def answer(self, method, url, body):
        parsed = urlparse(url)
        request = f"{method} {re.sub(r'^.*/api/v1|^/experimental', '', parsed.path)}"
        self.requests.append(request)
        for fault in self._faults:
            if fault["times"] and re.fullmatch(fault["request"], request):
                fault["skip"] -= 1
                if fault["skip"] >= 0:
                    continue
                fault["times"] -= 1
                if fault["after"]:
                    self._route(request, parse_qs(parsed.query), body)
                if fault["action"]:
                    fault["action"]()
                return fault["status"], {"errors": [{"message": f"refused the key {TOKEN}"}]}
        return 200, self._route(request, parse_qs(parsed.query), body)

    def _route(self, request, query, body):
        method, *path = request.replace(" ", "").split("/")
        match method, *path:
            case "POST", "identity", "token":
                return {"access_token": self.access_token, "expires_in": 3600}
            case "POST", "v3", "resources", "search":
                item = {"crn": CRN, "name": "mock", "service_plan_unique_id": "plan", "tags": []}
                return {"items": [item | {"doc": {"extensions": {"mock": 1}}}]}
            case "GET", "catalog", _:
                return {
                    "overview_ui": {"en": {"display_name": "Open"}},
                    "metadata": {"pricing": {"type": "free"}},
                }
            case "GET", "backends":
                return {
                    "devices": [
                        {"name": DEVICE, "status": {"name": "online"}, "qubits": 156, "queue_length": 1}
                    ]
                }
            case "GET", "backends", _, "configuration":
                return json.loads((_FILES / "conf_fez.json").read_text()) | {"backend_name": DEVICE}
            case "GET", "backends", _, "properties":
                return (_FILES / "props_fez.json").read_text()
            case "GET", "backends", _, "status":
                return {"state": True, "status": "active", "length_queue": 1}
            case "GET", "instances", "usage":
                return {"usage_limit_seconds": 600, "usage_consumed_seconds": 0}
            case "POST", "sessions":
                self.sessions.append(
                    json.loads(body) | {"id": f"session-{len(self.sessions)}", "state": "open"}
                )
                return self.sessions[-1]
            case _, "sessions", name:
                session = self.sessions[int(name.split("-")[1])]
                session["state"] = "closed" if method == "PATCH" else session["state"]
                return session | {"backend_name": DEVICE, "elapsed_time": 7}
            case "POST", "jobs":
                extra = {
                    "id": f"job-{len(self.jobs)}",
                    "state": {"status": "Queued"},
                    "program": {"id": "executor"},
                }
                self.jobs.append(json.loads(body) | extra)
                return self._public(self.jobs[-1])
            case "GET", "jobs":
                found = [self._public(job) for job in self.jobs if set(query["tags"]) <= set(job["tags"])]
                return {"jobs": found, "count": len(found)}
            case _, "jobs", name, *rest:
                return self._job_route(int(name.split("-")[1]), rest)
        raise AssertionError(f"No route for {request}")

    def _job_route(self, number, rest):
        job = self.jobs[number]
        if rest == ["cancel"]:
            job["state"] = {"status": "Cancelled"}
            return {}
        if rest == ["results"]:
            return _execute(job, 1000 * number + 1) if job["state"]["status"] == "Completed" else "no results"
        if rest == ["metrics"]:
            seconds = self.charge * (job["state"]["status"] == "Completed")
            return {"usage": {"status": "complete", "qpu_charge_time_seconds": seconds}}
        job["looks"] = job.get("looks", 0) + 1
        if job["state"]["status"] == "Queued" and job["looks"] > 2 and not self.hold:
            job["state"] = self.fates.get(number, {"status": "Completed"})
        return self._public(job)

    @staticmethod
    def _public(job):
        return {key: value for key, value in job.items() if key != "params"}
