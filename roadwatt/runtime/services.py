"""Puts together what runs beside an agent's core: erasure, remote management and pushes."""

from collections.abc import Callable, Coroutine
from functools import partial
from pathlib import Path
from typing import Any

from roadwatt.agent_config import AgentConfig
from roadwatt.config import beside
from roadwatt.core import Role
from roadwatt.journal.writer import Journal
from roadwatt.messages import COORDINATOR, AnyMessage, Stamp
from roadwatt.node import Node
from roadwatt.privacy.cards import CardKey
from roadwatt.runtime.clearing import Clearing
from roadwatt.runtime.device_management import DeviceManagement
from roadwatt.runtime.forgetting import Forgetting, OtherCopies
from roadwatt.runtime.pushes import PushDriver, PushHost, Updating, check_pushed
from roadwatt.runtime.watchdog import Watchdog
from roadwatt.trust.guard import Credentials
from roadwatt.updates.attempt import Device
from roadwatt.updates.code import running_code

Driver = Callable[[], Coroutine[Any, Any, None]]


class Services:
    """The services of one agent, joined to its node. A coordinator has only erasure and retention."""

    def __init__(
        self,
        device: str,
        role: Role,
        config: AgentConfig,
        config_file: Path,
        journal: Journal,
        node: Node,
        host: PushHost,
        watchdog: Watchdog,
        *,
        credentials: Credentials | None,
        cards: CardKey | None,
        updating: Updating,
        other_copies: OtherCopies | None,
    ) -> None:
        is_coordinator, self._journal = role.name == "coordinator", journal
        self._management: DeviceManagement | None = None
        self._pushes: PushDriver | None = None
        node.screen = self.forgetting = Forgetting(
            device,
            beside(config_file, config.journal.file),
            journal,
            node,
            host,
            watchdog,
            credentials=credentials,
            cards=cards,
            reads_cards=role.hide_cards is not None,
            others=other_copies,
            forget_pushes=self._forget_pushes,
            report=(lambda done: None) if is_coordinator else host.tell_coordinator,
        )
        self._clearing = Clearing(config_file, self.forgetting, host, credentials, cards)
        if is_coordinator:
            return
        node.attendant, is_vehicle = self._attend, role.name == "obu"
        self._management = DeviceManagement(
            config, config_file, journal, node, host, host.tell_coordinator, host.flush, is_vehicle=is_vehicle
        )
        if credentials:  # Without keys, no push could be verified.
            check = partial(
                check_pushed, device=device, running=config, config_file=config_file, updating=updating
            )
            own = Device(device, credentials, config_file, running_code(role.name), check)
            self._pushes = PushDriver(own, host, node, updating, journal.boot)

    @property
    def drivers(self) -> list[Driver]:
        services = self.forgetting, self._clearing, self._management, self._pushes
        return [service.run for service in services if service]

    @property
    def is_busy(self) -> bool:
        return self._management is not None and self._management.is_busy

    @property
    def is_installing(self) -> bool:
        return self._pushes is not None and self._pushes.is_installing

    def _attend(self, sender: str, stamp: Stamp, message: AnyMessage, by_radio: bool) -> bool:
        is_taken = self._management is not None and self._management.hear(sender, message)
        # A push would bring an erased vehicle's cards back.
        if self._pushes and sender == COORDINATOR and not self._journal.is_withdrawn:
            return self._pushes.hear(message, by_radio=by_radio) or is_taken
        return is_taken

    def _forget_pushes(self) -> None:
        if self._pushes:
            self._pushes.forget()
