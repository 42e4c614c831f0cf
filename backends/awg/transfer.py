"""One upload to a SCPI generator, in an order that leaves it safe whatever fails."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from walshcompile.errors import InputError, InstrumentError, shown
from walshcompile.hardware.backend import Files, Receipt, Upload
from walshcompile.hardware.device import Device
from walshcompile.units import format_si

from .emulator.instrument import NotReady
from .emulator.server import Server
from .link import Link
from .scpi import ScriptedBackend
from .script import Message, read_script


class ScpiBackend(ScriptedBackend):
    """A generator whose scripts go over a VISA link, or to its emulator in a dry run."""

    def upload(
        self, files: Files, names: Sequence[str], device: Device, request: Upload
    ) -> Receipt:
        """Send the scripts. A dry run then selects and arms each gate in turn on the emulator."""
        if request.resource is not None:
            return transfer(self, files, names, device, request)
        with Server(self.emulator(device)) as server:
            local = replace(request, resource=server.resource, visa_library="@py")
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
    paths = ("setup.scpi", "load.scpi", f"{request.select}/select.scpi", "arm.scpi")
    setup, load, select, arm = (read_script(files, path, backend.extract) for path in paths)
    blocks, reading = [m for m in load if m.block is not None], device.options["read_back"]
    passes = 2 if reading and backend.returns_samples else 1
    moved = _counter(passes * sum(len(m.block or b"") for m in blocks), request.progress)
    link = Link(request.resource, request.visa_library, request.timeout)
    touched = arming = False
    try:
        link.open()
        identity = _identify(backend, link, device)
        room = backend.survey(link, names, device, request.notify)
        touched = True
        send(link, [*setup, *map(Message, room), *load], moved)
        checked = backend.read_back(link, blocks, moved) if reading else "Nothing was read back."
        send(link, select)
        if request.arm:
            arming = True
            send(link, arm)
            backend.await_armed(link, request.timeout)
        _confirm_outputs(backend, link, device, on=request.arm)
        link.check_errors("the upload")
    except BaseException as error:
        state = _make_safe(backend, link, device, arming) if touched else "Nothing was changed."
        if isinstance(error, InstrumentError):
            raise InstrumentError(f"{error.message} {state}") from None
        if not isinstance(error, InputError):
            request.notify(state)
        raise
    finally:
        link.close()
    outputs = "ON, and each trigger plays it once" if request.arm else "off"
    return Receipt(
        instrument=identity,
        state=f"Loaded {len(names)} gate{'s' * (len(names) > 1)}. {checked} "
        f"{request.select} is selected. The outputs are {outputs}.",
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
    return reply


def _confirm_outputs(backend: ScpiBackend, link: Link, device: Device, *, on: bool) -> None:
    for channel in backend.channels(device):
        if link.query_number(query := backend.facts()["output_query"].format(channel)) != on:
            raise InstrumentError(f"{query} shows that the output is {'off' if on else 'on'}.")


def _make_safe(backend: ScpiBackend, link: Link, device: Device, arming: bool) -> str:
    """After a failure, turn the outputs off if that can be done, and describe the state."""
    advice = "Its waveforms may be incomplete: upload again before use."
    try:
        link.reconnect()
        for line in backend.disarm(device):
            link.write(line)
        _confirm_outputs(backend, link, device, on=False)
    except InstrumentError:
        known = "THE OUTPUTS MAY BE ON" if arming else "It was not armed"
        return f"{known}, and its outputs cannot be read: check the front panel. {advice}"
    return f"It is not armed, and its outputs are off. {advice}"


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
