"""A loopback stand-in for IBM's service, which the real client talks to. It runs jobs without noise."""

import base64
import json
import math
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlparse

from tests.ibm_devices import DEVICES, Device
from tests.ibm_execution import decode_program, execute, executions

TOKEN = "not-a-real-key-7c1d9e"
CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/mock:mock::"
OPEN_CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/mock:open::"
DEVICE = DEVICES[0]
_INSTANCE_NAMES = {CRN: "mock", OPEN_CRN: "open"}
_PLANS = {"mock": ("Pay-As-You-Go", "paygo"), "open": ("Open", "free")}
_PLAN_SECONDS, _MAX_CAP = 600, 10_800


def _jwt():
    parts = ({"alg": "none"}, {"iat": int(time.time()), "exp": int(time.time()) + 3600}, "signature")
    return ".".join(
        base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") for part in parts
    )


def metered_seconds(job, per_binding=0):
    """IBM's own quick estimate, and a time to load each binding."""
    return 2 + executions(job) * (0.35e-3 + per_binding / job["params"]["quantum_program"]["shots"])


class _Answer(Exception):
    """Any answer but a 200."""

    def __init__(self, status, message=None, code=None):
        self.status = status
        self.body = {"errors": [{"message": message, "code": code or status}]} if message else ""


class Service:
    """A job is queued until it has been asked about by id, so a duplicate can be cancelled in time.

    Attributes:
        hold: Keeps jobs queued.
        fates: `fates[k]` ends job k with that state in place of running it.
        charge: The seconds that any finished job costs, even past its cap unless `enforce_caps` is set.
        metered: Charge `metered_seconds` instead, and enforce caps.
        per_binding: The seconds that `metered` adds for each binding.
        units: Report usage in resource units alone: with its "details", or "bare".
        pending_reads: A job's usage is pending for this many reads after it ends. May be infinite.
        charges: The seconds charged for each job that has ended, by its id.
        vanished, empty, no_results: The numbers of jobs that are deleted, whose results are a 204, or a 404.
        devices: Each `Device`, by name.
        access, seconds_left: For each instance's CRN, its devices' names and the time left on its plan.
    """

    def __init__(self):
        self.jobs, self.sessions, self.requests, self.fates, self._faults = [], [], [], {}, []
        self.hold, self.charge, self.access_token = False, 3, _jwt()
        self.metered, self.enforce_caps, self.pending_reads, self.charges = False, False, 0, {}
        self.per_binding, self.units = 0, None
        self.vanished, self.empty, self.no_results = set(), set(), set()
        self.devices = {name: Device(name) for name in DEVICES}
        self.access = {CRN: list(DEVICES), OPEN_CRN: list(DEVICES[:2])}
        self.seconds_left = dict.fromkeys(self.access, _PLAN_SECONDS)
        service = self

        class Handler(BaseHTTPRequestHandler):
            def handle_any(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status, answer = service.answer(
                    self.command, self.path, body, self.headers.get("Service-CRN")
                )
                if status:
                    text = (answer if isinstance(answer, str) else json.dumps(answer)).encode()
                    self.send_response(status)
                    self.send_header("Content-Type", "application/json")
                    self.send_header("Content-Length", str(len(text)))
                    self.end_headers()
                    self.wfile.write(text)

            do_GET = do_POST = do_PATCH = do_DELETE = handle_any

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
            "USAGE_DATA_OPT_OUT": "True",  # or the client walks the stack for each request, which is slow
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

    def refusal(self, job):
        """Why the job's device, as it is now, would fail it, or None."""
        return self.devices[job["backend"]].refusal(decode_program(job), executions(job))

    def answer(self, method, url, body, instance=CRN):
        parsed = urlparse(url)
        request = f"{method} {re.sub(r'^.*/api/v1|^/experimental', '', parsed.path)}"
        self.requests.append(request)

        def carry_out():
            try:
                return 200, self._route(request, parse_qs(parsed.query), body, instance)
            except _Answer as answer:
                return answer.status, answer.body

        for fault in self._faults:
            if fault["times"] and re.fullmatch(fault["request"], request):
                fault["skip"] -= 1
                if fault["skip"] >= 0:
                    continue
                fault["times"] -= 1
                if fault["after"]:
                    carry_out()
                if fault["action"]:
                    fault["action"]()
                return fault["status"], {"errors": [{"message": f"refused the key {TOKEN}"}]}
        return carry_out()

    def _route(self, request, query, body, instance):
        method, *path = request.replace(" ", "").split("/")
        match method, *path:
            case "POST", "identity", "token":
                return {"access_token": self.access_token, "expires_in": 3600}
            case "POST", "v3", "resources", "search":
                common = {"tags": [], "doc": {"extensions": {"mock": 1}}}
                return {
                    "items": [
                        common | {"crn": crn, "name": name, "service_plan_unique_id": name}
                        for crn, name in _INSTANCE_NAMES.items()
                    ]
                }
            case "GET", "catalog", name:
                plan, pricing = _PLANS[name]
                return {
                    "overview_ui": {"en": {"display_name": plan}},
                    "metadata": {"pricing": {"type": pricing}},
                }
            case _ if instance not in self.access:
                raise _Answer(403, "You do not have access to this instance.")
            case "GET", "backends":
                devices = [self.devices[name] for name in self.access[instance]]
                return {"devices": [self._listing(device) for device in devices if device.listed]}
            case "GET", "backends", name, part:
                return self._device_route(self._device(name, instance), part)
            case "GET", "instances", "usage":
                left = self.seconds_left[instance]
                limit = max(_PLAN_SECONDS, left)
                suffix, unit = ("ru", 60) if self.units else ("seconds", 1)
                return {
                    "instance_id": instance,
                    f"usage_limit_{suffix}": limit / unit,
                    f"usage_consumed_{suffix}": (limit - left) / unit,
                    "usage_limit_reached": left <= 0,
                }
            case "POST", "sessions":
                return self._open_session(json.loads(body), instance)
            case _, "sessions", name, *_:
                return self._session_route(method, self._find(self.sessions, name, instance))
            case "POST", "jobs":
                return self._accept(json.loads(body), instance)
            case "GET", "jobs":
                return self._list_jobs(query, instance)
            case _, "jobs", name, *rest:
                return self._job_route(
                    method, self.jobs.index(self._find(self._kept(), name, instance)), rest
                )
        raise AssertionError(f"No route for {request}")

    @staticmethod
    def _find(items, name, instance):
        for item in items:
            if (item["id"], item["instance"]) == (name, instance):
                return item
        raise _Answer(404, f"{name} was not found.")

    def _device(self, name, instance):
        if name not in self.access[instance] or not self.devices[name].listed:
            raise _Answer(404, f"The device {name} was not found.")
        return self.devices[name]

    @staticmethod
    def _listing(device):
        return {
            "name": device.name,
            "status": {"name": "paused", "reason": "maintenance"}
            if device.maintenance
            else {"name": "online"},
            "qubits": device.configuration["n_qubits"],
            "queue_length": 1 + DEVICES.index(device.name),
        }

    @staticmethod
    def _device_route(device, part):
        if part == "status":
            return {
                "state": True,
                "status": "maintenance" if device.maintenance else "active",
                "length_queue": 1,
            }
        if part == "properties" and not device.has_properties:
            raise _Answer(404, f"The properties of {device.name} were not found.")
        return {"configuration": device.configuration, "properties": device.properties}[part]

    def _open_session(self, asked, instance):
        self._device(asked["backend"], instance)
        if instance == OPEN_CRN and asked["mode"] == "dedicated":
            raise _Answer(400, "You are not authorized to run a session when using the open plan.", 1352)
        self.sessions.append(
            asked | {"id": f"session-{len(self.sessions)}", "state": "open", "instance": instance}
        )
        return self.sessions[-1]

    def _session_route(self, method, session):
        jobs = [job for job in self.jobs if job.get("session_id") == session["id"]]
        if method != "GET":
            session["state"] = "closed"
        for job in jobs:
            if method == "DELETE" and job["state"]["status"] == "Queued":
                self._end(job, {"status": "Cancelled"})
        held = sum(self.charges.get(job["id"], 0) for job in jobs) if self.metered else 7
        usage = {"usage": self._usage(held)} if self.units else {"elapsed_time": held}
        return (
            session
            | usage
            | {"backend_name": session["backend"], "accepting_jobs": session["state"] == "open"}
        )

    def _usage(self, seconds):
        if not self.units:
            return {"qpu_charge_time_seconds": seconds}
        usage = {"value": seconds / 60, "unit": "resource_units"}
        # Another rate than the usual, so that a test can tell which figure was read.
        detailed = {"value": seconds / 30, "details": [{"value": seconds / 30, "metric": {"value": seconds}}]}
        return usage | (detailed if self.units == "details" else {})

    def _accept(self, job, instance):
        self._device(job["backend"], instance)
        if (
            "session_id" in job
            and self._find(self.sessions, job["session_id"], instance)["state"] == "closed"
        ):
            raise _Answer(400, "Session has been closed.", 1217)
        if job.get("cost", 0) > _MAX_CAP:
            raise _Answer(400, f"The cost must be at most {_MAX_CAP}.")
        job |= {
            "id": f"job-{len(self.jobs)}",
            "state": {"status": "Queued"},
            "program": {"id": "executor"},
            "instance": instance,
        }
        self.jobs.append(job)
        return self._public(job)

    def _kept(self):
        return [job for number, job in enumerate(self.jobs) if number not in self.vanished]

    def _list_jobs(self, query, instance):
        found = [
            self._public(job)
            for job in self._kept()
            if job["instance"] == instance
            and set(query.get("tags", ())) <= set(job.get("tags", ()))
            and all(job.get(key) in query[key] for key in ("session_id", "backend") if key in query)
        ]
        offset, limit = int(query.get("offset", [0])[0]), int(query.get("limit", [200])[0])
        return {"jobs": found[offset : offset + limit], "count": len(found)}

    def _job_route(self, method, number, rest):
        job = self.jobs[number]
        status = job["state"]["status"]
        if method == "DELETE":
            self.vanished.add(number)
            raise _Answer(204)
        if rest == ["cancel"]:
            if status != "Queued":
                raise _Answer(409, "The job has already ended.")
            self._end(job, {"status": "Cancelled"})
            return {}
        if rest == ["results"]:
            if number in self.no_results:
                raise _Answer(404, "The job's results were not found.")
            if number in self.empty:
                raise _Answer(204)
            return execute(job, 1000 * number + 1) if status == "Completed" else "no results"
        if rest == ["metrics"]:
            job["usage_reads"] = job.get("usage_reads", 0) + (status != "Queued")
            if job["usage_reads"] <= self.pending_reads:
                return {"usage": {"status": "pending"} | self._usage(0)}
            return {"usage": {"status": "complete"} | self._usage(self.charges.get(job["id"], 0))}
        job["looks"] = job.get("looks", 0) + 1
        if status == "Queued" and job["looks"] > 2 and not self.hold:
            self._run(number, job)
        return self._public(job)

    def _run(self, number, job):
        seconds = metered_seconds(job, self.per_binding) if self.metered else self.charge
        cap = job.get("cost", _MAX_CAP) if self.metered or self.enforce_caps else math.inf
        if fate := self.fates.get(number):
            self._end(job, fate, seconds if fate["status"] == "Completed" else 0)
        elif reason := self.refusal(job):
            self._end(job, {"status": "Failed", "reason": reason, "reason_code": 1517})
        elif seconds > cap:
            self._end(job, {"status": "Cancelled", "reason": "Ran too long.", "reason_code": 1305}, cap)
        else:
            self._end(job, {"status": "Completed"}, seconds)

    def _end(self, job, state, seconds=0):
        job["state"], self.charges[job["id"]] = state, seconds
        self.seconds_left[job["instance"]] -= seconds

    @staticmethod
    def _public(job):
        return {key: value for key, value in job.items() if key != "params"}
