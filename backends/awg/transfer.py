"""One upload to a SCPI generator, in an order that leaves it safe whatever fails."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from walshcompile.errors import InstrumentError, shown
from walshcompile.hardware.backend import Files, Receipt, Upload
from walshcompile.hardware.device import Device
from walshcompile.units import format_si

from .emulator.instrument import NotReady
from .emulator.server import Server
from .link import Link
from .outputs import Outputs, stoppable
from .scpi import ScriptedBackend
from .script import Message, read_script
from .settings import confirm_settings

_CLEARING = re.compile(r"\*RST|VOL:CLE|DWID")  # commands that can empty a memory


class ScpiBackend(ScriptedBackend):
    """A generator whose scripts go over a VISA link, or to its emulator in a dry run."""

    def upload(
        self, files: Files, names: Sequence[str], device: Device, request: Upload
    ) -> Receipt:
        """Send the scripts. A dry run then selects and arms each gate in turn on the emulator."""
        if request.resource is not None:
            return transfer(self, files, names, device, request)
        with Server(self.emulator(device).left_over(seed=0)) as server:
            local = replace(request, resource=server.resource, visa_library="@py")
            if not request.load:
                quiet = Upload(resource=server.resource, select=names[0], timeout=request.timeout)
                transfer(self, files, names, device, quiet)
            receipt = transfer(self, files, names, device, local)
            link, played = Link(server.resource, "@py", request.timeout), {}
            try:
                link.open()
                for name in names:
                    for path in (f"{name}/select.scpi", "arm.scpi"):
                        send(link, read_script(files, path, self.extract))
                    played[name] = self.played(server.instrument, device)
            except NotReady as error:
                raise InstrumentError(f"the emulator would not play the build: {error}.") from None
            finally:
                link.close()
        return replace(receipt, played=played)


def transfer(
    backend: ScpiBackend, files: Files, names: Sequence[str], device: Device, request: Upload
) -> Receipt:
    """Identify, load, read back, select and perhaps arm. A failure says how it left things."""
    paths = ("load.scpi", f"{request.select}/select.scpi", "arm.scpi")
    load, select, arm = (read_script(files, path, backend.extract) for path in paths)
    # A build of an older version has a shorter setup.scpi, which would inherit some settings.
    setup = [Message(line) for line in backend.setup(device)]
    select += [m for m in map(Message, backend.after_select(device)) if m not in select]
    blocks, reading = [m for m in load if m.block is not None], device.options["read_back"]
    if not request.load:
        blocks = [m for m in blocks if m.path.startswith(f"{request.select}/")]
    passes = request.load + (reading and backend.returns_samples)
    moved = _counter(passes * sum(len(m.block or b"") for m in blocks), request.progress)
    link = Link(request.resource, request.visa_library, request.timeout)
    outputs = Outputs(backend, link, device)
    try:
        with stoppable():
            link.open()
            identity = _identify(backend, link, device)
            if request.load:
                room = backend.survey(link, names, device, request.notify)
                commands = [*setup, *map(Message, room), *load]
            else:
                commands = [message for message in setup if not _CLEARING.search(message.text)]
            outputs.turn_off()
            send(link, commands, moved)
            checked = (
                backend.read_back(link, blocks, moved)
                if reading
                else "Nothing was read back from the memory."
            )
            send(link, select)
            confirm_settings(link, [*setup, *select])
            if request.arm:
                outputs.arming = True
                send(link, arm)
                backend.await_armed(link, request.timeout)
            outputs.confirm(on=request.arm)
            link.check_errors("the upload")
    except InstrumentError as error:
        hint = "" if request.load else " Is this build loaded?"
        raise InstrumentError(
            f"{error.message}{hint} {outputs.made_safe(request.notify)}"
        ) from None
    except BaseException:
        request.notify(outputs.made_safe(request.notify))
        raise
    finally:
        link.close()
    loaded = (
        f"Loaded {len(names)} waveform{'s' * (len(names) > 1)}."
        if request.load
        else "Nothing was loaded."
    )
    state = "ON, and each trigger plays it once" if request.arm else "off"
    return Receipt(
        instrument=identity,
        state=f"{loaded} {checked} {request.select} is selected. The outputs are {state}.",
    )


def _identify(backend: ScpiBackend, link: Link, device: Device) -> str:
    reply = link.query("*IDN?")
    if len(fields := reply.split(",")) < 4 or not reply.isprintable():
        raise link.misread("*IDN?", reply)
    products, product = backend.facts()["products"], fields[1].strip().upper()
    if product not in products:
        raise InstrumentError(
            f"the instrument is a {shown(product)}, but a {backend.model} build needs one of "
            f"{', '.join(products)}. Check the resource name, or compile for that instrument."
        )
    if device.sample_rate > products[product]:
        raise InstrumentError(
            f"the {product} plays at most {format_si(products[product], 'S/s')}. "
            "Set device.sample_rate to that, and compile again."
        )
    if max(backend.channels(device)) > (count := backend.channels_of(product)):
        raise InstrumentError(
            f"the instrument is a {shown(product)}, which has {count} channel{'s' * (count > 1)}. "
            "Set device.channels to suit it, and compile again."
        )
    backend.inspect(link, re.findall(r"[\w-]+", link.query("*OPT?").upper()), device)
    return reply


def _counter(total: int, progress: Callable[[int, int], None]) -> Callable[[int], None]:
    done = 0

    def add(size: int) -> None:
        nonlocal done
        done += size
        progress(done, total)

    return add


def send(
    link: Link, messages: Iterable[Message], sent: Callable[[int], None] = lambda size: None
) -> None:
    """Send each message and check the error queue, so that an error names its command."""
    for message in messages:
        if message.text == "*OPC?":
            if link.query_number("*OPC?") != 1:
                raise link.misread("*OPC?", "something other than 1")
        else:
            link.write(message.text, message.block, sent)
        link.check_errors(message.text)
