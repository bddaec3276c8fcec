//! `/api/v1/otp`: one's own one-time codes.

use axum::Extension;
use axum::extract::State;
use quorate_service::identity::OtpCode;
use quorate_service::{Call, Error, Secret};
use serde_json::json;
use utoipa_axum::routes;

use super::envelope::{Reply, success};
use crate::Shared;
use crate::browser::Browsers;
use crate::extract::{Bearer, Query};
use crate::router::Routes;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(hex_provision_otp)).routes(routes!(hex_verify_otp)).for_browsers(Browsers::WithCookies)
}

/// Make a secret, which counts once a code of it has been verified
#[utoipa::path(post, path = "/api/v1/otp", tag = "hexiam", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_provision_otp(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Bearer(bearer): Bearer,
) -> Reply {
    let enrolment = api.service.account.begin_otp(&call, &bearer).await?;
    let data = json!({
        "otp_secret": enrolment.secret,
        "uri": enrolment.uri,
        "backup_codes": [],
        "warning": "The backup codes come with the first verification, and are shown only then.",
    });
    Ok(success(data, "OTP provisioned successfully"))
}

/// Spend a code. The first also turns the codes on, and gives the backup codes
#[utoipa::path(post, path = "/api/v1/otp/verify", tag = "hexiam", security(("token" = [])), params(("otp_code" = String, Query)),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_verify_otp(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Bearer(bearer): Bearer,
    Query(mut query): Query,
) -> Reply {
    let (account, code) = (&api.service.account, OtpCode { code: Secret::new(query.required("otp_code")?) });
    let verified = match account.otp_status(&bearer).await?.enabled {
        true => account.spend_otp(&call, &bearer, &code).await.map(|()| json!({ "verified": true })),
        false => {
            let confirmed = account.confirm_otp(&call, &bearer, &code).await;
            confirmed.map(|codes| json!({ "verified": true, "backup_codes": codes.recovery_codes }))
        }
    };
    match verified {
        Ok(data) => Ok(success(data, "OTP verified successfully")),
        Err(Error::InvalidOtp | Error::OtpRequired) => Ok(success(json!({ "verified": false }), "OTP not verified")),
        Err(Error::Conflict { code: "wrong_state", .. }) => Err(Error::NotFound("OTP secret").into()),
        Err(error) => Err(error.into()),
    }
}
