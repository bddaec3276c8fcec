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
use crate::base::random::Seed;
use crate::base::{Call, Error, Secret};
use crate::identity::users::{generator, owner};
use crate::state::{Purpose, Reader};
use crate::tokens::AuthenticatedUser;

const RECOVERY_CODES: usize = 10;
pub(crate) const FRESH_SIGN_IN_MS: u64 = 10 * 60_000;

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

/// An authenticator that is being set up: its secret and its recovery codes.
pub(crate) struct OtpSetup(pub Seed);

impl OtpSetup {
    pub fn enrolment(&self, reader: &Reader<'_>, user: &User) -> Result<OtpEnrolment, Error> {
        let name = reader.view.tenant(&user.tenant).map(|tenant| tenant.name.replace(':', " "));
        let issuer = name.filter(|name| !name.is_empty()).unwrap_or_else(|| "Quorate".to_owned());
        let account = Some(&user.profile().email).filter(|it| !it.is_empty()).unwrap_or(&user.profile().username);
        let [issuer, account] = [&issuer, account].map(|text| utf8_percent_encode(text, NON_ALPHANUMERIC));
        let secret = Secret::new(self.secret().to_base32());
        let uri = Secret::new(format!("otpauth://totp/{issuer}:{account}?secret={}&issuer={issuer}", secret.expose()));
        let code = QrCode::new(uri.expose()).map_err(|_| Error::Internal("a QR code could not be made"))?;
        let qr_svg = Secret::new(code.render::<svg::Color<'_>>().min_dimensions(200, 200).build());
        Ok(OtpEnrolment { secret, uri, qr_svg })
    }

    /// The record to keep, if `code` shows that the app has the secret.
    pub fn confirm(&self, reader: &Reader<'_>, user: &User, code: &Secret) -> Result<Otp, Error> {
        let otp = Otp { sealed_secret: self.seal(reader, user)?, ..Otp::default() };
        let last_step = step_of(reader, user, &otp, code)?.ok_or(Error::InvalidOtp)?;
        Ok(Otp { confirmed: true, last_step, recovery_macs: self.recovery_macs(reader, user)?, ..otp })
    }

    pub fn recovery_macs(&self, reader: &Reader<'_>, user: &User) -> Result<Vec<Vec<u8>>, Error> {
        self.recovery_codes().map(|code| recovery_mac(reader, user, &code)).collect()
    }

    /// Those of its recovery codes that the user has, and has not spent.
    pub fn codes_in_force(&self, reader: &Reader<'_>, user: &User) -> Vec<Secret> {
        let macs = user.confirmed_otp().map(|otp| otp.recovery_macs.as_slice()).unwrap_or_default();
        self.recovery_codes()
            .filter(|code| recovery_mac(reader, user, code).is_ok_and(|mac| macs.contains(&mac)))
            .collect()
    }

    fn recovery_codes(&self) -> impl Iterator<Item = Secret> {
        let bytes = (0..RECOVERY_CODES).map(|number| self.0.bytes::<8>(&format!("recovery code {number}")));
        bytes.map(|bytes| Secret::new(bytes.chunks(2).map(hex::encode).collect::<Vec<_>>().join("-")))
    }

    fn seal(&self, reader: &Reader<'_>, user: &User) -> Result<Vec<u8>, Error> {
        reader.data_key()?.seal(Purpose::OTP_SECRET, &owner(user), self.secret().as_bytes())
    }

    fn secret(&self) -> totp_rs::Secret {
        self.0.bytes::<20>("otp secret").into()
    }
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
        let setup = OtpSetup(Seed::new()?);
        let begun = self.change_own(call, bearer, |reader, user| {
            // With a token that was stolen later, a stranger could otherwise shut the user out for good.
            let session = reader.view.session(bearer.person()?.session);
            if session.is_none_or(|session| session.created_at.plus_ms(FRESH_SIGN_IN_MS) < reader.now) {
                return Err(Error::Denied {
                    code: "sign_in_again",
                    detail: "this needs a sign-in of the last ten minutes",
                });
            }
            require_passkey_passed(reader, bearer, user)?;
            setup.seal(reader, user).map(Change::BeginOtp)
        });
        begun.await?;
        self.store.peek(|reader| setup.enrolment(reader, bearer.in_person()?))
    }

    pub async fn confirm_otp(
        &self,
        call: &Call,
        bearer: &AuthenticatedUser,
        code: &OtpCode,
    ) -> Result<RecoveryCodes, Error> {
        self.limit_own_credentials(call, bearer).await?;
        let setup = OtpSetup(Seed::new()?);
        let confirmed = self.change_own(call, bearer, |reader, user| {
            let begun = user.otp.as_ref().filter(|otp| !otp.confirmed);
            let begun =
                begun.ok_or_else(|| Error::conflict("wrong_state", "no enrolment awaits a code; POST /v1/me/otp"))?;
            require_passkey_passed(reader, bearer, user)?;
            let step = step_of(reader, user, begun, &code.code)?.ok_or(Error::InvalidOtp)?;
            Ok(Change::ConfirmOtp(ConfirmOtp { step, recovery_macs: setup.recovery_macs(reader, user)? }))
        });
        confirmed.await.map(|_| RecoveryCodes { recovery_codes: setup.recovery_codes().collect() })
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

/// Or a password alone could set up a second factor beside one that it cannot pass.
fn require_passkey_passed(reader: &Reader<'_>, bearer: &AuthenticatedUser, user: &User) -> Result<(), Error> {
    let had_two = reader.view.session(bearer.person()?.session).is_some_and(|it| it.details().has_second_factor());
    if had_two || reader.tenant(&user.tenant)?.passkeys_of(&user.id).is_empty() {
        return Ok(());
    }
    Err(Error::Denied { code: "sign_in_again", detail: "this needs the user's passkey; use the account page" })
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
