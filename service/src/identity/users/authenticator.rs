//! An authenticator app's secret, and the parameters that another system may have given it.

use quorate_domain::model::otp_parameters::Digest;
use quorate_domain::model::{Otp, OtpParameters, User};
use totp_rs::{Algorithm, Builder, Totp};
use url::Url;

use super::owner;
use crate::base::{Error, Secret};
use crate::state::{Purpose, Reader};

const USUAL: OtpParameters = OtpParameters { digits: 6, period_s: 30, digest: Digest::Sha1 as i32 };
/// What RFC 4226 §4 asks for, and release 1 insists on. Many systems gave out 80 bits.
const USUAL_SECRET_BYTES: usize = 16;
const RULE: &str = "totp_secret: it must be 80 to 1024 bits in base32, or an otpauth://totp/ URI of such a secret with \
    6 to 8 digits, a period of 10 to 300 seconds, and SHA1, SHA256 or SHA512";

pub(super) struct Authenticator {
    secret: totp_rs::Secret,
    parameters: OtpParameters,
}

impl Authenticator {
    /// From base32 as people write it, or from a URI.
    pub fn import(text: &Secret) -> Result<Self, Error> {
        let text = text.expose().trim();
        let read = if text.contains(':') { Self::of_uri(text) } else { Self::of_base32(text, USUAL) };
        read.filter(|it| generator(it.secret.as_bytes(), Some(it.parameters)).is_some())
            .ok_or_else(|| Error::Invalid(RULE.into()))
    }

    pub fn seal(&self, reader: &Reader<'_>, user: &User) -> Result<Otp, Error> {
        let secret = self.secret.as_bytes();
        Ok(Otp {
            sealed_secret: reader.data_key()?.seal(Purpose::OTP_SECRET, &owner(user), secret)?,
            confirmed: true,
            parameters: Some(self.parameters).filter(|own| *own != USUAL || secret.len() < USUAL_SECRET_BYTES),
            ..Otp::default()
        })
    }

    fn of_base32(text: &str, parameters: OtpParameters) -> Option<Self> {
        let letters = text.trim_end_matches('=').chars().filter(|c| !c.is_whitespace() && *c != '-');
        let letters = Secret::new(letters.map(|c| c.to_ascii_uppercase()).collect());
        Some(Self { secret: totp_rs::Secret::try_from_base32(letters.expose()).ok()?, parameters })
    }

    fn of_uri(text: &str) -> Option<Self> {
        let is_totp = |uri: &Url| uri.host_str().is_some_and(|kind| kind.eq_ignore_ascii_case("totp"));
        let uri = Url::parse(text).ok().filter(|uri| uri.scheme() == "otpauth" && is_totp(uri))?;
        let (mut secret, mut parameters) = (None, USUAL);
        for (name, value) in uri.query_pairs() {
            match name.to_ascii_lowercase().as_str() {
                "secret" => secret = Some(value),
                "digits" => parameters.digits = value.parse().ok()?,
                "period" => parameters.period_s = value.parse().ok()?,
                "algorithm" => {
                    let name = format!("DIGEST_{}", value.to_ascii_uppercase().replace('-', ""));
                    parameters.set_digest(Digest::from_str_name(&name)?);
                }
                _ => {}
            }
        }
        Self::of_base32(&secret?, parameters)
    }
}

/// What makes the secret's codes, and takes those of one step before and after.
pub(crate) fn generator(secret: &[u8], parameters: Option<OtpParameters>) -> Option<Totp> {
    let parameters = parameters.unwrap_or(USUAL);
    let digits = u8::try_from(parameters.digits).ok().filter(|digits| (6..=8).contains(digits))?;
    let algorithm = match parameters.digest() {
        Digest::Sha1 => Algorithm::SHA1,
        Digest::Sha256 => Algorithm::SHA256,
        Digest::Sha512 => Algorithm::SHA512,
    };
    let builder = Builder::new().with_secret(secret).with_algorithm(algorithm).with_digits(digits).with_skew(1);
    ((10..=128).contains(&secret.len()) && (10..=300).contains(&parameters.period_s))
        .then(|| builder.with_step_duration(parameters.period_s.into()).build_noncompliant())
}
