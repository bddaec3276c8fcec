//! ES256 verification by aws-lc-rs with a parsed key, on one thread and with nothing around it.

use std::time::{Duration, Instant};

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair, ParsedPublicKey,
};

use crate::Error;
use crate::figures::{Figures, Share};
use crate::usage::CpuTime;

/// Enough that the branch predictor cannot learn them.
const SIGNATURES: usize = 1024;

/// Verifies signatures over `message` for `period`. It blocks.
pub fn run(message: &[u8], period: Duration) -> Result<Figures, Error> {
    let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?;
    let key = ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, pair.public_key())?;
    let signatures = (0..SIGNATURES).map(|_| pair.sign(&SystemRandom::new(), message));
    let signatures = signatures.collect::<Result<Vec<_>, _>>()?;

    let (this_process, mut latencies) = ([std::process::id()], Vec::new());
    let (cpu, started) = (CpuTime::since_now(&this_process)?, Instant::now());
    for signature in signatures.iter().cycle().take_while(|_| started.elapsed() < period) {
        let asked = Instant::now();
        key.verify_sig(message, signature.as_ref())?;
        latencies.push(asked.elapsed());
    }
    Figures::of(&[Share { replies: latencies.len(), shed: 0, elapsed: started.elapsed(), latencies }], cpu.used()?)
}
