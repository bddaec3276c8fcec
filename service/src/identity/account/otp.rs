//! One-time codes (RFC 6238) and recovery codes. A code is recognised here, and spent in the state machine.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use qrcode::QrCode;
use qrcode::render::svg;
use quorate_domain::model::change_user::{Change, ConfirmOtp};
use quorate_domain::model::second_factor::Kind;
use quorate_domain::model::{Otp, SecondFactor, User};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Account;
use crate::base::{Call, Error, Secret, random};
use crate::identity::users::{generator, owner};
use crate::state::{Purpose, Reader};
use crate::tokens::AuthenticatedUser;

const RECOVERY_CODES: usize = 10;
const FRESH_SIGN_IN_MS: u64 = 10 * 60_000;

#[derive(Debug, Serialize, ToSchema)]
pub struct OtpStatus {
    pub enabled: bool,
    pub recovery_codes_left: usize,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct OtpEnrolment {
    /// In base32.
    pub secret: Secret,
    /// An `otpauth://` URI.
    pub uri: Secret,
    /// The URI as a QR code.
    pub qr_svg: Secret,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OtpCode {
    pub code: Secret,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct RecoveryCodes {
    pub recovery_codes: Vec<Secret>,
}

impl Account {
    pub async fn otp_status(&self, bearer: &AuthenticatedUser) -> Result<OtpStatus, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                // Spending a code is not fenced.
                reader.view.needs_latest();
                let otp = bearer.current(reader)?.confirmed_otp();
                Ok(OtpStatus {
                    enabled: otp.is_some(),
                    recovery_codes_left: otp.map_or(0, |otp| otp.recovery_macs.len()),
                })
            })
            .await
    }

    /// The secret counts for nothing until a code of it has been confirmed.
    pub async fn begin_otp(&self, call: &Call, bearer: &AuthenticatedUser) -> Result<OtpEnrolment, Error> {
        let secret = totp_rs::Secret::from(random::bytes::<20>()?);
        let begun = self.change_own(call, bearer, |reader, user| {
            // With a token that was stolen later, a stranger could otherwise shut the user out for good.
            let session = reader.view.session(bearer.person()?.session);
            if session.is_none_or(|session| session.created_at.plus_ms(FRESH_SIGN_IN_MS) < reader.now) {
                return Err(Error::Denied {
                    code: "sign_in_again",
                    detail: "this needs a sign-in of the last ten minutes",
                });
            }
            reader.data_key()?.seal(Purpose::OTP_SECRET, &owner(user), secret.as_bytes()).map(Change::BeginOtp)
        });
        begun.await?;

        let user = bearer.in_person()?;
        let name =
            self.store.peek(|reader| reader.view.tenant(&user.tenant).map(|tenant| tenant.name.replace(':', " ")));
        let issuer = name.filter(|name| !name.is_empty()).unwrap_or_else(|| "Quorate".to_owned());
        let account = Some(&user.profile().email).filter(|it| !it.is_empty()).unwrap_or(&user.profile().username);
        let [issuer, account] = [&issuer, account].map(|text| utf8_percent_encode(text, NON_ALPHANUMERIC));
        let secret = Secret::new(secret.to_base32());
        let uri = Secret::new(format!("otpauth://totp/{issuer}:{account}?secret={}&issuer={issuer}", secret.expose()));
        let code = QrCode::new(uri.expose()).map_err(|_| Error::Internal("a QR code could not be made"))?;
        Ok(OtpEnrolment {
            secret,
            uri,
            qr_svg: Secret::new(code.render::<svg::Color<'_>>().min_dimensions(200, 200).build()),
        })
    }

    pub async fn confirm_otp(
        &self,
        call: &Call,
        bearer: &AuthenticatedUser,
        code: &OtpCode,
    ) -> Result<RecoveryCodes, Error> {
        self.limit_own_credentials(call, bearer).await?;
        let recovery_codes = (0..RECOVERY_CODES).map(|_| new_recovery_code()).collect::<Result<Vec<_>, _>>()?;
        let confirmed = self.change_own(call, bearer, |reader, user| {
            let begun = user.otp.as_ref().filter(|otp| !otp.confirmed);
            let begun =
                begun.ok_or_else(|| Error::conflict("wrong_state", "no enrolment awaits a code; POST /v1/me/otp"))?;
            let step = step_of(reader, user, begun, &code.code)?.ok_or(Error::InvalidOtp)?;
            let recovery_macs =
                recovery_codes.iter().map(|code| recovery_mac(reader, user, code)).collect::<Result<_, _>>()?;
            Ok(Change::ConfirmOtp(ConfirmOtp { step, recovery_macs }))
        });
        confirmed.await.map(|_| RecoveryCodes { recovery_codes })
    }

    /// Spends a code or a recovery code, for a program that wants the person checked again.
    pub async fn spend_otp(&self, call: &Call, bearer: &AuthenticatedUser, code: &OtpCode) -> Result<(), Error> {
        self.present_otp(call, bearer, code, Change::SpendOtp).await
    }

    pub async fn remove_otp(&self, call: &Call, bearer: &AuthenticatedUser, code: &OtpCode) -> Result<(), Error> {
        self.present_otp(call, bearer, code, Change::RemoveOtp).await
    }

    async fn present_otp(
        &self,
        call: &Call,
        bearer: &AuthenticatedUser,
        code: &OtpCode,
        change: fn(SecondFactor) -> Change,
    ) -> Result<(), Error> {
        self.limit_own_credentials(call, bearer).await?;
        let changed = self.change_own(call, bearer, |reader, user| {
            let factor = second_factor(reader, user, Some(&code.code))?;
            factor.map(change).ok_or_else(|| Error::conflict("wrong_state", "one-time codes are not enabled"))
        });
        changed.await.map(drop)
    }
}

/// What `code` would spend, or `None` if the user needs no second factor.
pub(crate) fn second_factor(
    reader: &Reader<'_>,
    user: &User,
    code: Option<&Secret>,
) -> Result<Option<SecondFactor>, Error> {
    let Some(otp) = user.confirmed_otp() else { return Ok(None) };
    let code = code.filter(|code| !code.expose().trim().is_empty()).ok_or(Error::OtpRequired)?;
    let kind = match step_of(reader, user, otp, code)? {
        Some(step) => Kind::Step(step),
        None => {
            let mac = Some(recovery_mac(reader, user, code)?).filter(|mac| otp.recovery_macs.contains(mac));
            Kind::RecoveryMac(mac.ok_or(Error::InvalidOtp)?)
        }
    };
    Ok(Some(SecondFactor { kind: Some(kind) }))
}

fn step_of(reader: &Reader<'_>, user: &User, otp: &Otp, code: &Secret) -> Result<Option<u64>, Error> {
    let secret = reader.data_key()?.open(Purpose::OTP_SECRET, &owner(user), &otp.sealed_secret)?;
    let totp = generator(&secret, otp.parameters).ok_or(Error::Internal("a stored TOTP secret is not valid"))?;
    Ok(totp.check(plain(code).expose(), reader.now.seconds()))
}

fn recovery_mac(reader: &Reader<'_>, user: &User, code: &Secret) -> Result<Vec<u8>, Error> {
    Ok(reader
        .data_key()?
        .mac(Purpose::RECOVERY_CODE, &[owner(user).as_bytes(), plain(code).expose().as_bytes()])
        .bytes()
        .to_vec())
}

/// People type codes with spaces, and with or without their hyphens.
fn plain(code: &Secret) -> Secret {
    Secret::new(
        code.expose().chars().filter(|c| !c.is_whitespace() && *c != '-').map(|c| c.to_ascii_lowercase()).collect(),
    )
}

fn new_recovery_code() -> Result<Secret, Error> {
    Ok(Secret::new(random::bytes::<8>()?.chunks(2).map(hex::encode).collect::<Vec<_>>().join("-")))
}
