"""Both sides' PDU code against widely published examples, and then against each other."""

from datetime import UTC, datetime
from random import Random

import pytest

from alerts.modem import pdu
from operations.standin.modem import tpdu

SUBMIT = "0011000B916407281553F80000AA0AE8329BFD4697D9EC37"
LONG_SUBMIT = (
    "0041000C912143658719320000A0050003000301986F79B90D4AC3E7F53688FC66BFE5A0799A0E0AB7CB741668FC"
    "76CFCB637A995E9783C2E4343C3D4F8FD3EE33A8CC4ED359A079990C22BF41E5747DDE7E9341F4721BFE9683D2EE"
    "719A9C26D7DD74509D0E6287C56F791954A683C86FF65B5E06B5C36777181466A7E3F5B0AB4A0795DDE936284C06"
    "B5D3EE741B642FBBD3E1360B14AFA7E7"
)
LOREM = (
    "Lorem ipsum dolor sit amet, consectetur adipisicing elit, sed do eiusmod tempor incididunt ut "
    "labore et dolore magna aliqua.Ut enim ad minim veniam, quis"
)
DELIVER = "07911326040000F0040B911346610089F60000208062917314080CC8F71D14969741F977FD07"
UCS2_DELIVER = (
    "0791227167830001040C912271271640910008906012024514001C"
    "002E004020AC00A300680065006C006C006F002000E900EC006B00F0"
)
REPORT = "0006240C81802532143479510191012064825101910120158200"
#: Printable, extended, control, Devanagari and astral characters.
ALPHABETS = ("abc 123@£$_ÄñΔ", "a{}[]~|€^\\", 'a\r\n\x1a\x1b\0"+', "मिर्गी ", "a😀𝄞")


def test_the_stand_in_reads_published_pdus():
    assert tpdu.read_submit(SUBMIT, 23) == tpdu.Submitted("+46708251358", "hellohello", False)
    first = tpdu.read_submit(LONG_SUBMIT, 153)
    assert (first.text, first.place) == (LOREM, (0, 3, 1))
    with pytest.raises(ValueError, match="length"):
        tpdu.read_submit(SUBMIT, 24)


def test_the_stand_in_writes_published_pdus():
    [plain] = tpdu.deliver("+31641600986", "How are you?", 0, 0)
    assert plain[16:38] + plain[52:] == DELIVER[16:38] + DELIVER[52:]
    [wide] = tpdu.deliver("+221772610419", ".@€£hello éìkð", 0, 0)
    assert wide[16:38] + wide[52:] == UCS2_DELIVER[16:38] + UCS2_DELIVER[52:]
    assert tpdu.deliver("+1", LOREM * 3, 0, 0)[0].endswith(LONG_SUBMIT[26:])


def test_ictal_writes_published_pdus():
    [short] = pdu.submit("+46708251358", "hellohello", 0)
    assert short.hex().upper() == f"31{SUBMIT[4:26]}8F{SUBMIT[28:]}"
    assert pdu.submit("+123456789123", LOREM * 3, 0)[0].hex().upper().endswith(LONG_SUBMIT[26:])


def test_ictal_reads_published_pdus():
    plain, wide = pdu.parse(DELIVER), pdu.parse(UCS2_DELIVER)
    assert (plain.sender, pdu.text_of([plain])) == ("+31641600986", "How are you?")
    assert pdu.text_of([wide]) == ".@€£hello éìkð"
    assert wide.sent_at == datetime(2009, 6, 21, 20, 54, 41, tzinfo=UTC)
    assert pdu.parse(REPORT) == pdu.Report(0x24, 0)


@pytest.mark.parametrize(
    ("text", "parts"),
    [("a" * 160, 1), ("a" * 161, 2), ("€" * 80, 1), ("€" * 153, 3), ("é" * 160, 1), ("ç" * 71, 2)],
)
def test_a_text_takes_no_more_parts_than_it_needs(text, parts):
    assert len(pdu.submit("+12025550111", text, 1)) == parts


def test_any_text_survives_in_both_directions():
    random = Random(1)
    for _ in range(300):
        text = "".join(random.choices(random.choice(ALPHABETS), k=random.randrange(400)))
        sent = [tpdu.read_submit(f"00{p.hex()}", len(p)) for p in pdu.submit("+491711", text, 300)]
        assert "".join(part.text for part in sent) == text
        parts = [pdu.parse(each) for each in tpdu.deliver("0171123", text, 1e9, 7)]
        assert pdu.text_of(parts) == text
        assert (parts[-1].number, parts[-1].total) == (len(parts), len(parts))
        assert (parts[0].sender, parts[0].sent_at.timestamp()) == ("0171123", 1e9)


def test_a_damaged_pdu_is_read_or_refused_and_never_crashes():
    random, refused = Random(2), 0
    for _ in range(3000):
        octets = bytearray.fromhex(random.choice([DELIVER, UCS2_DELIVER, REPORT]))
        for _ in range(3):
            octets[random.randrange(len(octets))] = random.randrange(256)
        try:
            found = pdu.parse(octets[: random.randrange(60)].hex())
        except ValueError:
            refused += 1
        else:
            assert isinstance(found, pdu.Report) or isinstance(pdu.text_of([found]), str)
    assert 0 < refused < 3000
