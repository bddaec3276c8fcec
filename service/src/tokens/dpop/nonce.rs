//! Nonces (RFC 9449 §8), which keep a proof from being made ahead of time. One is a minute's number and a MAC of that, so
//! none is stored, and every node takes those of the others.

use aws_lc_rs::constant_time::verify_slices_are_equal;

use crate::base::{DpopNonce, Error};
use crate::state::{Purpose, Reader};

const GOOD_FOR_MINUTES: u32 = 5;

pub(super) fn current(reader: &Reader<'_>) -> Result<DpopNonce, Error> {
    of_minute(reader, minute(reader))
}

pub(super) fn is_recent(reader: &Reader<'_>, text: &str) -> Result<bool, Error> {
    let given = hex::decode(text).unwrap_or_default();
    let Some(made) = given.first_chunk().copied().map(u32::from_be_bytes) else { return Ok(false) };
    // Another node's clock may be in the next minute.
    let is_recent = (minute(reader).saturating_sub(GOOD_FOR_MINUTES)..=minute(reader) + 1).contains(&made);
    Ok(is_recent && verify_slices_are_equal(&of_minute(reader, made)?.0, &given).is_ok())
}

fn minute(reader: &Reader<'_>) -> u32 {
    (reader.now.seconds() / 60) as u32
}

fn of_minute(reader: &Reader<'_>, minute: u32) -> Result<DpopNonce, Error> {
    let (minute, mut nonce) = (minute.to_be_bytes(), [0; 20]);
    nonce[..4].copy_from_slice(&minute);
    nonce[4..].copy_from_slice(&reader.data_key()?.mac(Purpose::DPOP_NONCE, &[&minute]).bytes()[..16]);
    Ok(DpopNonce(nonce))
}
