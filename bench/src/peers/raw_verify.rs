//! ES256 verification by aws-lc-rs with a parsed key, and with nothing around it.

use std::thread;
use std::time::{Duration, Instant};

use aws_lc_rs::error::Unspecified;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair, ParsedPublicKey,
};

use crate::Error;
use crate::figures::{Figures, Share};
use crate::usage::CpuTime;

/// Enough that the branch predictor cannot learn them.
const SIGNATURES: usize = 1024;

/// Verifies signatures over `message` on each of `threads` for `period`. It blocks.
pub fn run(message: &[u8], threads: usize, period: Duration) -> Result<Figures, Error> {
    let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?;
    let key = ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, pair.public_key())?;
    let signatures = (0..SIGNATURES).map(|_| pair.sign(&SystemRandom::new(), message));
    let signatures = signatures.collect::<Result<Vec<_>, _>>()?;

    let verify = || {
        let (started, mut latencies) = (Instant::now(), Vec::new());
        for signature in signatures.iter().cycle().take_while(|_| started.elapsed() < period) {
            let asked = Instant::now();
            key.verify_sig(message, signature.as_ref())?;
            latencies.push(asked.elapsed());
        }
        Ok::<_, Unspecified>(Share { replies: latencies.len(), shed: 0, elapsed: started.elapsed(), latencies })
    };
    let this_process = [std::process::id()];
    let cpu = CpuTime::since_now(&this_process)?;
    let shares = thread::scope(|scope| {
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(verify)).collect();
        threads.into_iter().map(|thread| thread.join().unwrap_or(Err(Unspecified))).collect::<Result<Vec<_>, _>>()
    });
    Figures::of(&shares?, cpu.used()?)
}
