//! Spending a second factor, so that each code works once in the whole cluster.

use crate::model::second_factor::Kind;
use crate::model::{Refusal, Refused, SecondFactor, User};

/// Spends the factor, if the user needs one.
pub(crate) fn spend(user: &mut User, factor: Option<SecondFactor>) -> Result<(), Refused> {
    let Some(otp) = user.otp.as_mut().filter(|otp| otp.confirmed) else { return Ok(()) };
    match factor.and_then(|factor| factor.kind) {
        // RFC 6238 §5.2
        Some(Kind::Step(step)) if step > otp.last_step => otp.last_step = step,
        Some(Kind::RecoveryMac(mac)) if otp.recovery_macs.contains(&mac) => otp.recovery_macs.retain(|own| *own != mac),
        _ => return Err(Refusal::OtpSpent.into()),
    }
    Ok(())
}
