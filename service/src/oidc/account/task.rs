//! What a person can do on their account page, and the address of each.

use crate::base::Secret;
use crate::base::urls::encode;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Task {
    Password,
    AddAuthenticator,
    RemoveAuthenticator,
    RecoveryCodes,
    AddPasskey,
    RemovePasskey,
    RequirePasskey,
    WaivePasskey,
    CreateApiKey,
    RevokeApiKey,
    VerifyAddress,
    WithdrawConsent,
    EndDevice,
    EndOtherDevices,
    SignOut,
}

/// The address of the account page, or of one of its tasks.
#[derive(Debug, Clone, Default)]
pub struct AccountRequest {
    pub tenant: Option<String>,
    pub task: Option<Task>,
    /// Of the passkey, key, client or device that the task is about.
    pub id: String,
    /// What has just been done, for the page to say.
    pub done: Option<Task>,
    /// The ticket of a form, so that a reload shows the same secret, or what the form made.
    pub setup: Secret,
}

impl Task {
    const NAMES: [(Self, &str); 15] = [
        (Self::Password, "password"),
        (Self::AddAuthenticator, "add-authenticator"),
        (Self::RemoveAuthenticator, "remove-authenticator"),
        (Self::RecoveryCodes, "recovery-codes"),
        (Self::AddPasskey, "add-passkey"),
        (Self::RemovePasskey, "remove-passkey"),
        (Self::RequirePasskey, "require-passkey"),
        (Self::WaivePasskey, "waive-passkey"),
        (Self::CreateApiKey, "create-api-key"),
        (Self::RevokeApiKey, "revoke-api-key"),
        (Self::VerifyAddress, "verify-address"),
        (Self::WithdrawConsent, "withdraw-consent"),
        (Self::EndDevice, "end-device"),
        (Self::EndOtherDevices, "end-other-devices"),
        (Self::SignOut, "sign-out"),
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::NAMES.into_iter().find(|(_, own)| *own == name).map(|(task, _)| task)
    }

    pub fn name(self) -> &'static str {
        Self::NAMES.into_iter().find(|(own, _)| *own == self).map_or("", |(_, name)| name)
    }

    /// Whether it makes or removes a credential. A browser that was left signed in must not be enough for that.
    pub(super) fn needs_recent_sign_in(self) -> bool {
        match self {
            Self::AddAuthenticator | Self::RemoveAuthenticator | Self::RecoveryCodes | Self::CreateApiKey => true,
            Self::AddPasskey | Self::RemovePasskey | Self::RequirePasskey | Self::WaivePasskey => true,
            // The first asks for the present password.
            Self::Password | Self::RevokeApiKey | Self::VerifyAddress | Self::WithdrawConsent => false,
            Self::EndDevice | Self::EndOtherDevices | Self::SignOut => false,
        }
    }
}

impl AccountRequest {
    pub(super) fn of(tenant: &str) -> Self {
        Self { tenant: Some(tenant.to_owned()), ..Self::default() }
    }

    pub fn query(&self) -> String {
        let all = [
            ("tenant", self.tenant.as_deref().unwrap_or_default()),
            ("task", self.task.map_or("", Task::name)),
            ("id", &self.id),
            ("done", self.done.map_or("", Task::name)),
            ("setup", self.setup.expose()),
        ];
        encode(all.into_iter().filter(|(_, value)| !value.is_empty()))
    }
}
