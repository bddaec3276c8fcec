"""pyotp's codes are accepted once, whichever nodes they reach."""

import time
from concurrent.futures import ThreadPoolExecutor

from deployment import Tenant, refusal

INVALID = (401, "invalid_otp")


def test_a_code_sent_to_three_nodes_at_once_signs_in_once(tenant: Tenant) -> None:
    tenant.add_user()
    authenticator = tenant.enrol_authenticator()
    assert refusal(tenant.sign_in()) == (401, "otp_required")
    assert refusal(tenant.sign_in(otp=authenticator.confirming_code)) == INVALID
    assert refusal(tenant.sign_in(otp=authenticator.totp.at(int(time.time()), counter_offset=10))) == INVALID

    with ThreadPoolExecutor() as pool:
        replies = list(pool.map(lambda code: tenant.sign_in(otp=code), [authenticator.next_code()] * 3))
    assert len({reply.headers["X-Node"] for reply in replies}) == 3
    assert sorted(map(refusal, replies)) == [(200, None), INVALID, INVALID]


def test_a_recovery_code_signs_in_once(tenant: Tenant) -> None:
    tenant.add_user()
    first, second, *_ = tenant.enrol_authenticator().recovery_codes

    replies = [tenant.sign_in(otp=code) for code in (first, first, first, second)]
    assert list(map(refusal, replies)) == [(200, None), INVALID, INVALID, (200, None)]
