//! The account page, and the pages of its tasks.

use askama::Template;
use axum::response::Response;
use quorate_service::oidc::{AccountRequest, AccountScreen, AccountView, Overview, Task};

use super::frame::Frame;
use super::{qr_code, words};

#[derive(Template)]
#[template(path = "account/overview.html")]
struct OverviewPage<'a> {
    frame: &'a Frame,
    page: &'a AccountScreen,
    overview: &'a Overview,
}

#[derive(Template)]
#[template(path = "account/task.html")]
struct TaskPage<'a> {
    frame: &'a Frame,
    page: &'a AccountScreen,
    title: &'a str,
    text: &'a str,
    button: &'a str,
}

pub(super) fn show(frame: &Frame, page: &AccountScreen) -> Response {
    let (title, text, button) = match &page.view {
        AccountView::Overview(overview) => return frame.around(&OverviewPage { frame, page, overview }),
        AccountView::Password => (
            "Change your password",
            "You stay signed in to this page, and are signed out of your applications and other devices.",
            "Change password",
        ),
        AccountView::Authenticator(_) => ("Set up an authenticator app", "", "Turn on"),
        AccountView::NewPasskey(_) => {
            ("Add a passkey", "Your device will ask for your fingerprint, face or PIN.", "Add a passkey")
        }
        AccountView::NewApiKey(_) => ("Create an API key", "A script that has the key acts as you.", "Create the key"),
        AccountView::ApiKey(_) => ("Keep this key now", "Your account page will not show it again.", ""),
        AccountView::Confirm(task, _) => match task {
            Task::RemoveAuthenticator => {
                ("Turn off your authenticator?", "Its codes and your recovery codes will stop working.", "Turn off")
            }
            Task::RecoveryCodes => {
                ("Get new recovery codes?", "The ones that you have will stop working.", "Get new codes")
            }
            Task::RemovePasskey => ("Remove this passkey?", "It will no longer sign you in.", "Remove"),
            Task::RequirePasskey => (
                "Ask for a passkey after your password?",
                "Your password alone will no longer sign you in. If you lose every passkey, an administrator must let you back in.",
                "Always ask",
            ),
            Task::WaivePasskey => {
                ("Stop asking for a passkey?", "Your password alone will sign you in again.", "Stop asking")
            }
            _ => ("Revoke this key?", "Whatever uses it will stop working at once.", "Revoke"),
        },
    };
    frame.around(&TaskPage { frame, page, title, text, button })
}

/// The address of a task, relative to the account page.
fn to(page: &AccountScreen, task: &Task, id: &str) -> String {
    let request = AccountRequest {
        tenant: Some(page.tenant.clone()),
        task: Some(*task),
        id: id.to_owned(),
        ..Default::default()
    };
    format!("account?{}", request.query())
}

fn done(task: &Task) -> &'static str {
    match task {
        Task::Password => "Your password is changed.",
        Task::RemoveAuthenticator => "Your authenticator is off.",
        Task::AddPasskey => "The passkey is added.",
        Task::RemovePasskey => "The passkey is removed. You can delete it from your device too.",
        Task::RevokeApiKey => "The key is revoked.",
        Task::VerifyAddress => "A link is on its way to your address. It works for a day.",
        Task::WithdrawConsent => "The application no longer has access.",
        Task::EndDevice => "That device is signed out.",
        Task::EndOtherDevices => "Your other devices are signed out.",
        _ => "That is saved.",
    }
}
