//! The flags that set a provider's fields. Where a field has no default, '' clears it.

use std::collections::BTreeMap;
use std::error::Error;
use std::path::PathBuf;

use serde_json::{Value, json};

use crate::cli::admin::given;
use crate::cli::commands::edits::{clearable, set_given};
use crate::cli::commands::{listed, pair};
use crate::cli::prompt;
use crate::node::settings::value::Value as _;
use crate::text_file;

type Pair = Option<(String, String)>;

#[derive(clap::Args)]
pub struct Fields {
    /// For the chooser [default: the preset's, else the id]
    #[arg(long)]
    name: Option<String>,
    /// The `iss` of its tokens
    #[arg(long, value_name = "URL")]
    issuer_url: Option<String>,
    /// Quorate's registration there. Without one, it serves token exchange only
    #[arg(long, value_name = "ID", value_parser = clearable)]
    client_id: Option<Value>,
    /// The scopes to ask for, with commas or spaces between them
    #[arg(long, value_name = "SCOPE", value_delimiter = ',')]
    authorization_scope: Option<Vec<String>>,
    /// What an exchanged JWT's `aud` may name, beside the client id
    #[arg(long, value_delimiter = ',')]
    audience: Option<Vec<String>>,
    #[command(flatten)]
    secrets: Secrets,
    #[command(flatten)]
    people: People,
    #[command(flatten)]
    endpoints: Endpoints,
    #[command(flatten)]
    quirks: Quirks,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Secrets")]
struct Secrets {
    /// The file with the secret of Quorate's registration
    #[arg(long, value_name = "PATH")]
    client_secret_file: Option<PathBuf>,
    /// Forget that secret
    #[arg(long, conflicts_with = "client_secret_file")]
    no_client_secret: bool,
    /// The file with the secret that checks its tokens with HS256, in place of its JWKS
    #[arg(long, value_name = "PATH")]
    jwt_validation_secret_file: Option<PathBuf>,
    /// Forget that secret
    #[arg(long, conflicts_with = "jwt_validation_secret_file")]
    no_jwt_validation_secret: bool,
    /// Apple's .p8 file, which signs each client secret
    #[arg(long, value_name = "PATH")]
    private_key_file: Option<PathBuf>,
    /// Forget that key
    #[arg(long, conflicts_with = "private_key_file")]
    no_private_key: bool,
    /// The id of that key
    #[arg(long, value_name = "ID", value_parser = clearable)]
    key_id: Option<Value>,
    /// The team that it belongs to
    #[arg(long, value_name = "ID", value_parser = clearable)]
    team_id: Option<Value>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "People")]
struct People {
    /// Admit only people with this claim. A name that is given twice may have either value. They replace the old ones
    #[arg(long, value_name = "NAME=VALUE", value_parser = optional_pair)]
    required_claim: Option<Vec<Pair>>,
    /// The claim that holds subject, email, email_verified, username, name or groups. `email=` is the standard one
    #[arg(long, value_name = "FIELD=CLAIM", value_parser = optional_pair)]
    claim_name: Option<Vec<Pair>>,
    /// Entra's ids of the directories whose people may sign in
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    directory: Option<Vec<String>>,
    /// Where a person's claims are read
    #[arg(long, value_parser = ["auto", "id_token", "userinfo"])]
    claims_source: Option<String>,
    /// `false` lets only those sign in who have a link already
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    auto_link: Option<bool>,
    /// `false` links by an address that it has not verified
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    link_by_email_verified_only: Option<bool>,
    /// A role for the users that it makes
    #[arg(long, value_name = "ROLE", value_parser = clearable)]
    default_role: Option<Value>,
    /// `true` gives a user whom it makes its subject as their id
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    subject_as_id: Option<bool>,
    /// `true` puts its `preferred_username` in tokens as it is
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    keep_usernames: Option<bool>,
    /// `true` lets in someone who was deleted there and made again
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    allow_recreated_users: Option<bool>,
    /// `true` lets an exchange check a token that is not a JWT at userinfo
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    accept_opaque_tokens: Option<bool>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Endpoints, in place of those that are discovered")]
struct Endpoints {
    /// Its discovery document [default: under the issuer]
    #[arg(long, value_name = "URL", value_parser = clearable)]
    discovery_url: Option<Value>,
    /// Where Quorate reaches it, if not where browsers do
    #[arg(long, value_name = "URL", value_parser = clearable)]
    internal_url: Option<Value>,
    /// Where browsers sign in
    #[arg(long, value_name = "URL", value_parser = clearable)]
    authorization_endpoint: Option<Value>,
    /// Where a code is traded
    #[arg(long, value_name = "URL", value_parser = clearable)]
    token_endpoint: Option<Value>,
    /// Where a person's claims are
    #[arg(long, value_name = "URL", value_parser = clearable)]
    userinfo_endpoint: Option<Value>,
    /// Where its keys are
    #[arg(long, value_name = "URL", value_parser = clearable)]
    jwks_uri: Option<Value>,
    /// Where its tokens are revoked
    #[arg(long, value_name = "URL", value_parser = clearable)]
    revocation_endpoint: Option<Value>,
    /// Where browsers sign out
    #[arg(long, value_name = "URL", value_parser = clearable)]
    end_session_endpoint: Option<Value>,
    /// Lists a person's addresses, as GitHub does
    #[arg(long, value_name = "URL", value_parser = clearable)]
    emails_endpoint: Option<Value>,
    /// Lists the groups for which a token has no room, as Microsoft Graph does
    #[arg(long, value_name = "URL", value_parser = clearable)]
    groups_endpoint: Option<Value>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "For a provider that bends the standard")]
struct Quirks {
    /// `oauth2` has no ID token and no discovery
    #[arg(long, value_parser = ["oidc", "oauth2"])]
    protocol: Option<String>,
    /// How Quorate sends its secret
    #[arg(long, value_name = "METHOD", value_parser = ["client_secret_basic", "client_secret_post", "none"])]
    token_endpoint_auth_method: Option<String>,
    /// How the browser comes back
    #[arg(long, value_name = "MODE", value_parser = ["query", "form_post"])]
    response_mode: Option<String>,
    /// `false` if it refuses PKCE
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    pkce: Option<bool>,
    /// `false` if it does not return the nonce
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    nonce: Option<bool>,
    /// `true` sends a `state` of 32 characters
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    short_state: Option<bool>,
    /// What a client's `prompt=login` becomes
    #[arg(long, value_name = "PROMPT", value_parser = ["login", "select_account", "omit"])]
    login_prompt: Option<String>,
    /// More for its authorization request. Repeat the flag for each; they replace the old ones
    #[arg(long, value_name = "NAME=VALUE", value_parser = optional_pair)]
    authorization_parameter: Option<Vec<Pair>>,
    /// How a sign-out reaches it
    #[arg(long, value_name = "STYLE", value_parser = ["openid", "logout_uri", "none"])]
    sign_out_style: Option<String>,
}

impl Fields {
    pub fn into_json(self) -> Result<Value, Box<dyn Error>> {
        let Self { secrets, people, endpoints, quirks, .. } = self;
        let mut fields = given(json!({
            "name": self.name,
            "issuer_url": self.issuer_url,
            "authorization_scopes": self.authorization_scope.map(|scopes| listed(scopes).join(" ")),
            "audiences": self.audience.map(listed),
            "required_claims": people.required_claim.map(choices),
            "claim_names": people.claim_name.map(claim_names),
            "directories": people.directory.map(listed),
            "claims_source": people.claims_source,
            "auto_link": people.auto_link,
            "link_by_email_verified_only": people.link_by_email_verified_only,
            "subject_as_id": people.subject_as_id,
            "keep_usernames": people.keep_usernames,
            "allow_recreated_users": people.allow_recreated_users,
            "accept_opaque_tokens": people.accept_opaque_tokens,
            "protocol": quirks.protocol,
            "token_endpoint_auth_method": quirks.token_endpoint_auth_method,
            "response_mode": quirks.response_mode,
            "pkce": quirks.pkce,
            "nonce": quirks.nonce,
            "short_state": quirks.short_state,
            "login_prompt": quirks.login_prompt,
            "authorization_parameters":
                quirks.authorization_parameter.map(|pairs| Value::from_iter(pairs.into_iter().flatten())),
            "sign_out_style": quirks.sign_out_style,
        }));
        set_given(
            &mut fields,
            [
                ("client_id", self.client_id),
                ("default_role", people.default_role),
                ("discovery_url", endpoints.discovery_url),
                ("internal_url", endpoints.internal_url),
                ("authorization_endpoint", endpoints.authorization_endpoint),
                ("token_endpoint", endpoints.token_endpoint),
                ("userinfo_endpoint", endpoints.userinfo_endpoint),
                ("jwks_uri", endpoints.jwks_uri),
                ("revocation_endpoint", endpoints.revocation_endpoint),
                ("end_session_endpoint", endpoints.end_session_endpoint),
                ("emails_endpoint", endpoints.emails_endpoint),
                ("groups_endpoint", endpoints.groups_endpoint),
            ],
        );
        secrets.add_to(&mut fields)?;
        Ok(fields)
    }
}

impl Secrets {
    fn add_to(self, fields: &mut Value) -> Result<(), Box<dyn Error>> {
        let line = |path: Option<PathBuf>| path.map(|path| prompt::secret_in(&path).map(|it| json!(it))).transpose();
        let key = self.private_key_file.map(|path| text_file::read(&path).map(|key| json!(*key))).transpose()?;
        let or_none = |secret: Option<Value>, forget: bool| secret.or(forget.then_some(Value::Null));
        set_given(
            fields,
            [
                ("client_secret", or_none(line(self.client_secret_file)?, self.no_client_secret)),
                (
                    "jwt_validation_secret",
                    or_none(line(self.jwt_validation_secret_file)?, self.no_jwt_validation_secret),
                ),
                ("private_key", or_none(key, self.no_private_key)),
                ("key_id", self.key_id),
                ("team_id", self.team_id),
            ],
        );
        Ok(())
    }
}

/// `None` for the empty text, which stands for no pair.
fn optional_pair(text: &str) -> Result<Pair, String> {
    let sides = (!text.trim().is_empty()).then(|| pair(text, "NAME=VALUE")).transpose()?;
    Ok(sides.map(|(name, value)| (name.to_owned(), value.to_owned())))
}

fn choices(pairs: Vec<Pair>) -> BTreeMap<String, Vec<String>> {
    let mut choices = BTreeMap::<_, Vec<_>>::new();
    pairs.into_iter().flatten().for_each(|(name, value)| choices.entry(name).or_default().push(value));
    choices
}

fn claim_names(pairs: Vec<Pair>) -> Value {
    pairs.into_iter().flatten().map(|(field, claim)| (field, Some(claim).filter(|claim| !claim.is_empty()))).collect()
}
