//! The flags that make a user, and those that change one.

use std::error::Error;
use std::path::PathBuf;

use reqwest::Method;
use serde_json::{Value, json};

use crate::cli::admin::{self, Admin, given};
use crate::cli::commands::edits::{ListEdit, Member, TableEdit, clearable, json_member, set_given, text_member};
use crate::cli::commands::listed;
use crate::cli::prompt::{self, Password};
use crate::node::settings::value::Value as _;

#[derive(clap::Args)]
pub struct NewUser {
    email: String,
    /// A whole number is kept as a number [default: a UUID]
    #[arg(long, value_parser = user_id)]
    id: Option<Value>,
    /// Another name to sign in with
    #[arg(long)]
    username: Option<String>,
    /// For people
    #[arg(long)]
    name: Option<String>,
    /// Take the address as verified
    #[arg(long)]
    email_verified: bool,
    /// `admin` lets the user manage the tenant
    #[arg(long, value_delimiter = ',')]
    role: Vec<String>,
    /// Repeat the flag for each
    #[arg(long)]
    group: Vec<String>,
    #[command(flatten)]
    attributes: Attributes,
    #[command(flatten)]
    password: Password,
    /// The file with the bcrypt, Argon2, PBKDF2 or scrypt hash that another system made of the password
    #[arg(long, value_name = "PATH", conflicts_with = "password_file")]
    password_hash_file: Option<PathBuf>,
    /// For someone who signs in with a provider, or will set a password by mail
    #[arg(long, conflicts_with_all = ["password_file", "password_hash_file"])]
    no_password: bool,
}

#[derive(clap::Args)]
pub struct UserChange {
    /// A new address is not verified unless --email-verified says so
    #[arg(long)]
    email: Option<String>,
    /// Whether the address is verified
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    #[arg(num_args = 0..=1, default_missing_value = "true")]
    email_verified: Option<bool>,
    /// Another name to sign in with, or '' for none
    #[arg(long, value_parser = clearable)]
    username: Option<Value>,
    /// For people, or '' for none
    #[arg(long, value_parser = clearable)]
    name: Option<Value>,
    /// All of the roles, or '' for none
    #[arg(long, value_delimiter = ',', conflicts_with_all = ["add_role", "remove_role"])]
    role: Option<Vec<String>>,
    /// Beside the others
    #[arg(long, value_name = "ROLE", value_delimiter = ',')]
    add_role: Vec<String>,
    /// The others stay
    #[arg(long, value_name = "ROLE", value_delimiter = ',')]
    remove_role: Vec<String>,
    /// All of the groups, or '' for none. Repeat the flag for each
    #[arg(long, conflicts_with_all = ["add_group", "remove_group"])]
    group: Option<Vec<String>>,
    /// Beside the others. Repeat the flag for each
    #[arg(long, value_name = "GROUP")]
    add_group: Vec<String>,
    /// The others stay. Repeat the flag for each
    #[arg(long, value_name = "GROUP")]
    remove_group: Vec<String>,
    #[command(flatten)]
    attributes: Attributes,
    /// Repeat the flag for each
    #[arg(long, value_name = "NAME", conflicts_with = "clear_attributes")]
    remove_attribute: Vec<String>,
    /// Remove every attribute that is not given here
    #[arg(long)]
    clear_attributes: bool,
}

#[derive(clap::Args)]
struct Attributes {
    /// Sets one, to text. Repeat the flag for each
    #[arg(long, value_name = "NAME=VALUE", value_parser = text_member)]
    attribute: Vec<Member>,
    /// Sets one to a number, a boolean, a list or an object
    #[arg(long, value_name = "NAME=JSON", value_parser = json_member)]
    attribute_json: Vec<Member>,
}

impl NewUser {
    pub fn into_json(self) -> Result<Value, Box<dyn Error>> {
        let hash = self.password_hash_file.as_deref().map(prompt::secret_in).transpose()?;
        let password = (!self.no_password && hash.is_none()).then(|| self.password.fresh(&self.email)).transpose()?;
        Ok(given(json!({
            "email": self.email,
            "id": self.id,
            "username": self.username,
            "name": self.name,
            "email_verified": self.email_verified,
            "roles": listed(self.role),
            "groups": listed(self.group),
            "attributes": Some(self.attributes.members()).filter(|members| !members.is_empty()).map(Value::from_iter),
            "password": password,
            "password_hash": hash,
        })))
    }
}

impl UserChange {
    pub async fn make(self, admin: &Admin, path: &[&str]) -> Result<Value, Box<dyn Error>> {
        let mut request = given(json!({
            "email": self.email,
            "email_verified": self.email_verified,
            "roles": self.role.map(listed),
            "groups": self.group.map(listed),
        }));
        set_given(&mut request, [("username", self.username), ("name", self.name)]);
        let roles = ListEdit::new(self.add_role, self.remove_role)?;
        let groups = ListEdit::new(self.add_group, self.remove_group)?;
        let mut attributes = TableEdit { set: self.attributes.members(), remove: self.remove_attribute };
        if self.clear_attributes {
            request["attributes"] = attributes.set.drain(..).collect();
        }
        if roles.is_empty() && groups.is_empty() && attributes.is_empty() {
            if request == json!({}) {
                return Err("nothing to change; `quorate users change --help` lists the fields".into());
            }
            return Ok(admin.send(Method::PATCH, path, &request).await?);
        }
        let edit = |old: &Value| {
            roles.apply("roles", old, &mut request);
            groups.apply("groups", old, &mut request);
            attributes.apply("attributes", old, &mut request);
            Ok::<_, admin::Error>(request.clone())
        };
        Ok(admin.edit(Method::PATCH, path, edit).await?)
    }
}

impl Attributes {
    fn members(self) -> Vec<Member> {
        [self.attribute, self.attribute_json].concat()
    }
}

/// `007` stays a string, since as a number it would be another id.
fn user_id(text: &str) -> Result<Value, String> {
    let number = text.parse::<u64>().ok().filter(|number| number.to_string() == text);
    number.map_or_else(|| String::parse(text).map(Value::from), |number| Ok(number.into()))
}
