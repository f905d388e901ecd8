import pytest

from tests.vnf_agents.functions.frames import (
    answer,
    back,
    echo,
    ends,
    fragments,
    moved,
    send,
    stage,
    tcp,
    udp,
    unreachable,
)

CONFIG = {"virtual_address": 100, "backends": [11, "12", "10.0.2.13"]}
VIRTUAL = "10.0.2.100"


@pytest.mark.parametrize("build", [tcp, udp, echo])
def test_connections_take_turns_and_stick_across_a_move(build):
    balancer = stage("load_balancer", CONFIG)
    for ports in (range(1, 8), reversed(range(1, 8)), range(8, 12)):
        for port in ports:
            asked, given = build(port, destination=VIRTUAL), build(port, destination=f"10.0.2.{11 + (port - 1) % 3}")
            assert send(balancer, asked) == given
            assert back(balancer, answer(given)) == answer(asked)
            assert back(balancer, unreachable(given)) == unreachable(asked)
        balancer = moved(balancer, "load_balancer", CONFIG)
    assert balancer.counters()["connections_to_10.0.2.11"] == 4


@pytest.mark.parametrize("router", ["10.0.2.1", VIRTUAL])
def test_a_routers_error_quotes_the_virtual_address(router):
    balancer, asked = stage("load_balancer", CONFIG), udp(destination=VIRTUAL)
    assert back(balancer, unreachable(send(balancer, asked), source=router)) == unreachable(asked)


def test_other_addresses_are_left_alone():
    balancer, direct = stage("load_balancer", CONFIG), udp(destination="10.0.2.12")
    send(balancer, udp(destination=VIRTUAL))
    assert send(balancer, direct) == direct
    assert back(balancer, answer(direct)) == answer(direct)


def test_the_virtual_address_defaults_to_the_destination_and_fragments_follow():
    balancer = stage("load_balancer", {"backends": [11, 12]})
    assert {ends(send(balancer, part))[1] for part in fragments(udp(data=bytes(3000)))} == {"10.0.2.11"}


@pytest.mark.parametrize(("config", "virtual"), [(CONFIG, VIRTUAL), ({"backends": [11]}, "10.0.2.1")])
def test_udp_follows_a_server_that_answers_from_its_hosts_own_address(config, virtual):
    balancer, asked = stage("load_balancer", config), udp(destination=virtual)
    assert send(balancer, asked) == udp(destination="10.0.2.11")
    for _ in range(2):
        assert back(balancer, answer(udp())) == answer(asked)
        assert send(balancer, asked) == udp()
        balancer = moved(balancer, "load_balancer", config)


def test_the_answer_to_a_datagram_for_the_hosts_own_address_is_not_taken_for_a_backends():
    balancer = stage("load_balancer", CONFIG)
    assert send(balancer, udp()) == udp()
    send(balancer, udp(destination=VIRTUAL))
    assert back(balancer, answer(udp())) == answer(udp())
    assert send(balancer, udp(destination=VIRTUAL)) == udp(destination="10.0.2.11")
