//! What the well-known providers need. A preset only fills in ordinary fields, once, when a provider is made.

use quorate_domain::model::{
    ClaimNames, ClaimsSource, ClientAuthentication, Endpoints, LoginPrompt, Provider, ProviderOptions, SignOutStyle,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::claims::ENTRA_VERIFIED;

#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Preset {
    Apple,
    Cognito,
    Entra,
    Github,
    Gitlab,
    Google,
    Keycloak,
    Okta,
}

impl Preset {
    /// Its id, its name for people, and its issuer unless each customer has their own.
    fn names(self) -> (&'static str, &'static str, Option<&'static str>) {
        match self {
            Self::Apple => ("apple", "Apple", Some("https://appleid.apple.com")),
            Self::Cognito => ("cognito", "Amazon Cognito", None),
            Self::Entra => ("entra", "Microsoft", Some("https://login.microsoftonline.com/{tenantid}/v2.0")),
            Self::Github => ("github", "GitHub", Some("https://github.com")),
            Self::Gitlab => ("gitlab", "GitLab", Some("https://gitlab.com")),
            Self::Google => ("google", "Google", Some("https://accounts.google.com")),
            Self::Keycloak => ("keycloak", "Keycloak", None),
            Self::Okta => ("okta", "Okta", None),
        }
    }

    pub fn id(self) -> &'static str {
        self.names().0
    }

    pub fn issuer(self) -> Option<&'static str> {
        self.names().2
    }

    pub fn fill(self, provider: &mut Provider) {
        let base = provider.issuer.trim_end_matches('/').to_owned();
        let mut options = ProviderOptions { preset: self.id().into(), ..ProviderOptions::default() };
        let (mut endpoints, mut names) = (Endpoints::default(), ClaimNames::default());
        provider.name = self.names().1.into();
        match self {
            Self::Apple => {
                (endpoints.authorization, endpoints.token) =
                    (format!("{base}/auth/authorize"), format!("{base}/auth/token"));
                endpoints.jwks = format!("{base}/auth/keys");
                provider.authorization_scopes = "openid name email".into();
                provider.set_client_authentication(ClientAuthentication::Post);
                provider.set_claims_source(ClaimsSource::IdToken);
                (options.form_post, options.without_pkce) = (true, true);
                options.set_login_prompt(LoginPrompt::Omit);
                options.set_sign_out_style(SignOutStyle::None);
            }
            Self::Cognito => {
                (names.username, names.groups) = ("cognito:username".into(), "cognito:groups".into());
                options.set_sign_out_style(SignOutStyle::LogoutUri);
            }
            Self::Entra => {
                names.email_verified = ENTRA_VERIFIED.into();
                // Its userinfo says less than its ID token does.
                provider.set_claims_source(ClaimsSource::IdToken);
                provider.set_client_authentication(ClientAuthentication::Post);
                provider.authorization_scopes = "openid profile email User.Read".into();
                // A national cloud's tokens are not for the global Graph.
                if base.starts_with("https://login.microsoftonline.com/") {
                    options.groups_endpoint =
                        "https://graph.microsoft.com/v1.0/me/transitiveMemberOf?$select=id&$top=999".into();
                }
            }
            Self::Github => {
                let site = base.trim_end_matches("/login/oauth");
                let api = match site.strip_prefix("https://") {
                    Some(host) if host == "github.com" || host.ends_with(".ghe.com") => format!("https://api.{host}"),
                    _ => format!("{site}/api/v3"),
                };
                endpoints.authorization = format!("{site}/login/oauth/authorize");
                endpoints.token = format!("{site}/login/oauth/access_token");
                endpoints.userinfo = format!("{api}/user");
                options.emails_endpoint = format!("{api}/user/emails?per_page=100");
                (names.subject, names.username) = ("id".into(), "login".into());
                provider.authorization_scopes = "read:user user:email".into();
                provider.set_client_authentication(ClientAuthentication::Post);
                options.plain_oauth = true;
                options.set_login_prompt(LoginPrompt::SelectAccount);
                options.set_sign_out_style(SignOutStyle::None);
            }
            Self::Gitlab => {
                // Only userinfo has the groups that a person inherits.
                provider.set_claims_source(ClaimsSource::Userinfo);
                names.username = "nickname".into();
            }
            Self::Google => {
                options.set_login_prompt(LoginPrompt::SelectAccount);
                // To revoke a token there is to withdraw the person's consent, on all their devices.
                options.set_sign_out_style(SignOutStyle::None);
            }
            Self::Keycloak => {}
            Self::Okta => {
                // Its ID token is thin: only userinfo has `email_verified`, and all the groups.
                provider.set_claims_source(ClaimsSource::Userinfo);
                // A custom authorization server refuses a scope that it has not been given.
                if !base.contains("/oauth2/") {
                    provider.authorization_scopes.push_str(" groups");
                }
            }
        }
        options.claim_names = Some(names);
        (provider.endpoints, provider.options) = (Some(endpoints), Some(options));
    }
}
