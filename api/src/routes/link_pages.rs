//! The pages that ask for a mailed link, and those that a link opens.

use axum::Extension;
use axum::extract::State;
use axum::response::Response;
use quorate_service::identity::MailedLink;
use quorate_service::oidc::{LinkForm, LinkRequest};
use quorate_service::{Call, Secret};
use utoipa_axum::routes;

use super::Routes;
use crate::browser::Browsers;
use crate::extract::{Form, Params, Query, Visitor};
use crate::pages::{Failure, show};
use crate::problem::Problem;
use crate::{Api, Shared};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(forgot_page, submit_forgot))
        .routes(routes!(resend_page, submit_resend))
        .routes(routes!(confirm_page, submit_confirm))
        .routes(routes!(reset_page, submit_reset))
        .for_browsers(Browsers::SameOrigin)
}

/// Declares the page that asks for one kind of link, and the page that such a link opens, each with its form.
macro_rules! pages {
    ($kind:expr, $asks:ident $sends:ident $asking:literal, $opens:ident $follows:ident $link:literal) => {
        /// The form that asks for a link
        #[utoipa::path(get, path = $asking, tag = "pages", params(("tenant" = Option<String>, Query)),
            responses((status = "default", content_type = "text/html")))]
        async fn $asks(State(api): State<Shared>, visitor: Visitor, query: Result<Query, Problem>) -> Result<Response, Failure> {
            Ok(show(&api, &visitor, api.service.mail_pages.ask(&visitor.browser, &asked($kind, query?.0)?)))
        }

        /// Takes that form
        #[utoipa::path(post, path = $asking, tag = "pages", responses((status = "default", content_type = "text/html")))]
        async fn $sends(
            State(api): State<Shared>,
            Extension(call): Extension<Call>,
            visitor: Visitor,
            query: Result<Query, Problem>,
            form: Result<Form, Problem>,
        ) -> Result<Response, Failure> {
            send(&api, &call, &visitor, asked($kind, query?.0)?, form?).await
        }

        /// The form that a mailed link opens
        #[utoipa::path(get, path = $link, tag = "pages", params(("token" = String, Query)),
            responses((status = "default", content_type = "text/html")))]
        async fn $opens(
            State(api): State<Shared>,
            Extension(call): Extension<Call>,
            visitor: Visitor,
            query: Result<Query, Problem>,
        ) -> Result<Response, Failure> {
            open(&api, &call, &visitor, $kind, &query?.0.secret("token")?).await
        }

        /// Takes that form
        #[utoipa::path(post, path = $link, tag = "pages", responses((status = "default", content_type = "text/html")))]
        async fn $follows(
            State(api): State<Shared>,
            Extension(call): Extension<Call>,
            visitor: Visitor,
            form: Result<Form, Problem>,
        ) -> Result<Response, Failure> {
            follow(&api, &call, &visitor, $kind, form?).await
        }
    };
}

pages!(MailedLink::Reset, forgot_page submit_forgot "/account/forgot", reset_page submit_reset "/account/reset");
pages!(MailedLink::Confirm, resend_page submit_resend "/account/resend", confirm_page submit_confirm "/account/verify");

pub(super) async fn open(
    api: &Api,
    call: &Call,
    visitor: &Visitor,
    kind: MailedLink,
    token: &Secret,
) -> Result<Response, Failure> {
    Ok(show(api, visitor, api.service.mail_pages.open(call, &visitor.browser, kind, token).await))
}

pub(super) async fn follow(
    api: &Api,
    call: &Call,
    visitor: &Visitor,
    kind: MailedLink,
    Form(mut form): Form,
) -> Result<Response, Failure> {
    let (token, password) = (form.secret("ticket")?, form.secret("password")?);
    let form = LinkForm { token, password, removes_factors: form.optional("removes_factors")?.is_some() };
    Ok(show(api, visitor, api.service.mail_pages.follow(call, &visitor.browser, kind, form).await))
}

async fn send(
    api: &Api,
    call: &Call,
    visitor: &Visitor,
    asked: LinkRequest,
    Form(mut form): Form,
) -> Result<Response, Failure> {
    let asked = LinkRequest { tenant: form.optional("tenant")?.or(asked.tenant), is_sent: false, ..asked };
    Ok(show(api, visitor, api.service.mail_pages.send(call, &visitor.browser, &asked, form.text("identity")?).await))
}

fn asked(kind: MailedLink, mut query: Params) -> Result<LinkRequest, Problem> {
    let (tenant, resume) = (query.optional("tenant")?, query.secret("quorate_resume")?);
    Ok(LinkRequest { is_reset: kind == MailedLink::Reset, tenant, resume, is_sent: query.optional("sent")?.is_some() })
}
