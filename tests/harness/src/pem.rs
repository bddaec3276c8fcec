//! Writing keys and certificates as PEM (RFC 7468).

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

pub fn pem(label: &str, der: &[u8]) -> String {
    let lines: String = der.chunks(48).map(|line| STANDARD.encode(line) + "\n").collect();
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}
