//! The account page.

use axum::Extension;
use axum::extract::State;
use axum::http::Uri;
use axum::response::{Redirect, Response};
use quorate_service::Call;
use quorate_service::oidc::{AccountForm, AccountRequest, Task};
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::browser::Browsers;
use crate::extract::{Form, Query, Visitor};
use crate::pages::{Failure, show};
use crate::problem::Problem;

const DAY_S: u64 = 86_400;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(account_page, submit_account))
        .routes(routes!(account_folder))
        .for_browsers(Browsers::SameOrigin)
}

/// The page of whoever the browser is signed in as
#[utoipa::path(get, path = "/account", tag = "pages", params(("tenant" = Option<String>, Query)),
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn account_page(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    query: Result<Query, Problem>,
) -> Result<Response, Failure> {
    Ok(show(&api, &visitor, api.service.account_page.show(&call, &visitor.browser, &request(query?)?).await))
}

/// Takes its forms
#[utoipa::path(post, path = "/account", tag = "pages",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn submit_account(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    query: Result<Query, Problem>,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    let Form(mut form) = form?;
    let days = form.optional("days")?.map(|days| days.parse::<u16>()).transpose();
    let form = AccountForm {
        ticket: form.secret("ticket")?,
        name: form.text("name")?,
        current_password: form.secret("current_password")?,
        password: form.secret("password")?,
        code: form.secret("otp")?,
        credential: form.secret("credential")?,
        audience: form.text("audience")?,
        expires_in: days
            .map_err(|_| Problem::invalid("choose how long the key lasts"))?
            .map(|days| u64::from(days) * DAY_S),
    };
    Ok(show(&api, &visitor, api.service.account_page.submit(&call, &visitor.browser, &request(query?)?, &form).await))
}

/// Leads to the account page
#[utoipa::path(get, path = "/account/", tag = "pages", responses((status = 308), (status = "default", content_type = "text/html")))]
async fn account_folder(uri: Uri) -> Redirect {
    Redirect::permanent(&format!("../account?{}", uri.query().unwrap_or_default()))
}

fn request(Query(mut query): Query) -> Result<AccountRequest, Problem> {
    Ok(AccountRequest {
        tenant: query.optional("tenant")?.filter(|tenant| !tenant.is_empty()),
        task: Task::named(&query.text("task")?),
        id: query.text("id")?,
        done: Task::named(&query.text("done")?),
        setup: query.secret("setup")?,
    })
}
