//! The questions about a web application for which Quorate signs browsers in.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use quorate_service::Call;
use quorate_service::oidc::{AppRequest, Passage, Protection};

use super::identity::Identity;
use super::options::Options;
use super::question::Question;
use crate::Api;
use crate::browser::cookies::AppCookies;
use crate::browser::foreign_origin;
use crate::pages::{self, Failure};
use crate::problem::Problem;

pub(super) async fn answer(
    api: &Api,
    call: &Call,
    question: Question<'_>,
    client: &str,
    options: &Options,
) -> Result<Response, Problem> {
    let (url, cookie_domain) = (question.url()?, options.cookie_domain.as_deref());
    let cookies = AppCookies { client, secure: url.scheme() == "https", domain: cookie_domain };
    let (sessions, bindings) = cookies.read(&question.parts.headers);
    let foreign_origin = foreign_origin(question.parts, api.issuer());
    let request = AppRequest { url, navigates: question.navigates(), foreign_origin, sessions, bindings };
    let protection = Protection { client, tenant: options.tenant.as_deref(), cookie_domain, needs: &options.needs };
    match api.service.gateway_sign_in.answer(call, &protection, &request).await.map_err(Problem::from) {
        Ok(Passage::Pass(claims)) => Identity::of_session(claims).pass(question),
        Ok(Passage::Redirect { to, cookie }) => {
            let mut response = pages::redirect(&to);
            cookie.iter().for_each(|cookie| cookies.set(response.headers_mut(), cookie));
            Ok(response)
        }
        Err(problem) if request.navigates && problem.status != StatusCode::UNAUTHORIZED => {
            Ok(Failure::from(problem).into_response())
        }
        Err(problem) => Err(problem),
    }
}
