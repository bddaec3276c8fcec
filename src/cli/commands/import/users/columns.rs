//! What the name of a column, or of a member in JSON, means.

use std::collections::HashMap;

use clap::ValueEnum;
use quorate_service::base::has_word;
use serde_json::{Map, Value};

use super::{Row, cells};

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
#[value(rename_all = "snake_case")]
pub enum Field {
    Id,
    Email,
    Username,
    Name,
    GivenName,
    FamilyName,
    EmailVerified,
    /// A time, or nothing if the address is not verified.
    VerifiedAt,
    EmailUnproven,
    Locked,
    LockedUntil,
    /// A time, or nothing if the user is not locked.
    LockedAt,
    Enabled,
    Status,
    Roles,
    Groups,
    PasswordHash,
    TotpSecret,
    /// An object of them.
    Attributes,
    Attribute,
    Ignore,
    /// A status, or a part of a postal address.
    #[value(skip)]
    State,
    #[value(skip)]
    UsesSecondFactor,
    #[value(skip)]
    Bookkeeping,
    /// It may hold a secret, so it must not become an attribute.
    #[value(skip)]
    Sensitive,
    #[value(skip)]
    Unknown,
}

/// As [`key`] writes them. Where a row has several for one field, the earlier one counts.
const NAMES: [(Field, &str); 21] = [
    (Field::Id, "id userid localid sub uid uuid objectid pk"),
    (
        Field::Email,
        "email emailaddress mail useremail primaryemail primaryemailaddress mailaddress emailid workemail \
         emailadresse adresseemail courriel correo correoelectrónico",
    ),
    (
        Field::Username,
        "username login userlogin loginname preferredusername cognitousername userprincipalname upn samaccountname \
         benutzername",
    ),
    (Field::Name, "name fullname displayname realname anzeigename"),
    (Field::GivenName, "givenname firstname forename first vorname prénom"),
    (Field::FamilyName, "familyname lastname surname last nachname nom"),
    (Field::EmailVerified, "emailverified emailconfirmed isemailverified verified isverified confirmed"),
    (Field::VerifiedAt, "emailconfirmedat emailverifiedat confirmedat"),
    (Field::EmailUnproven, "emailunproven"),
    (Field::Locked, "blockcredential"),
    (Field::LockedUntil, "lockoutend lockoutenddateutc"),
    (Field::Enabled, "enabled isenabled accountenabled active isactive activated isactivated aktiv actif activo"),
    (Field::Status, "status userstatus accountstatus"),
    (Field::State, "state userstate accountstate"),
    (Field::Roles, "roles role userroles userrole rollen"),
    (Field::Groups, "groups group usergroups memberof gruppen"),
    (
        Field::PasswordHash,
        "passwordhash hashedpassword encryptedpassword passworddigest password userpass pwhash passwort hash passwd \
         pass pwd pw",
    ),
    (
        Field::TotpSecret,
        "totpsecret otpsecret mfasecret 2fasecret twofactorsecret authenticatorkey otpauth totpuri totpkey otpkey",
    ),
    (Field::Attributes, "attributes customattributes"),
    (Field::UsesSecondFactor, "twofactorenabled mfaenabled cognitomfaenabled otprequiredforlogin totp otp multifactor"),
    (
        Field::Bookkeeping,
        "createdat createdtimestamp updatedat created updated datejoined lastlogin lastloginat lastsigninat \
         lastsignedinat lastip loginscount usercreatedate userlastmodifieddate normalizedemail normalizedusername \
         lockoutenabled accessfailedcount concurrencystamp instanceid aud invitedat confirmationsentat recoverysentat \
         emailchangesentat emailchangeconfirmstatus tmpisunique tenant tenantid connection identities identifiers \
         provideruserinfo",
    ),
];
/// What a status or the name of a column calls someone who may not sign in.
const BARRED: &str = "archived banned blocked compromised deactivated deleted deprovisioned disabled inactive locked \
    lockedout suspended terminated gesperrt deaktiviert inaktiv bloqué désactivé bloqueado";
const SENSITIVE: [&str; 21] = [
    "passw",
    "pwd",
    "secret",
    "token",
    "hash",
    "salt",
    "securitystamp",
    "credential",
    "privatekey",
    "apikey",
    "accesskey",
    "activationkey",
    "authkey",
    "encryptionkey",
    "mfakey",
    "resetkey",
    "sessionkey",
    "signingkey",
    "recoverycode",
    "backupcode",
    "totp",
];

pub struct Columns {
    assigned: HashMap<String, Field>,
    met: HashMap<String, (Field, usize)>,
}

impl Columns {
    pub fn new(assigned: &[(String, Field)]) -> Self {
        Self { assigned: assigned.iter().map(|(name, field)| (key(name), *field)).collect(), met: HashMap::new() }
    }

    /// The field, and the rank of this name among the field's.
    pub fn meaning(&mut self, name: &str) -> (Field, usize) {
        if let Some(meaning) = self.met.get(name) {
            return *meaning;
        }
        let key = key(name);
        let listed = |(field, names): &(Field, &str)| Some((*field, 1 + names.split(' ').position(|it| it == key)?));
        let meaning = self.assigned.get(&key).map(|field| (*field, 0));
        let meaning = meaning.or(name.starts_with("attributes.").then_some((Field::Attribute, 0)));
        let meaning = meaning
            .or_else(|| NAMES.iter().find_map(listed))
            .or_else(|| Some((barring(&key)?, 0)))
            .unwrap_or_else(|| (if is_sensitive(name) { Field::Sensitive } else { Field::Unknown }, 0));
        self.met.insert(name.to_owned(), meaning);
        meaning
    }

    pub fn is_of_verification(&mut self, name: &str) -> bool {
        matches!(self.meaning(name).0, Field::EmailVerified | Field::VerifiedAt)
    }

    /// Gives every row the columns of verification among `names`, since in those alone an empty cell says something.
    pub fn fill_verification(&mut self, names: impl IntoIterator<Item = String>, rows: &mut [Row]) {
        for name in names.into_iter().filter(|name| self.is_of_verification(name)) {
            for row in &mut *rows {
                row.fields.entry(&name).or_insert(Value::Null);
            }
        }
    }

    /// The names that were assigned a field, and have not come up.
    pub fn unmet(&self) -> impl Iterator<Item = &String> {
        self.assigned.keys().filter(|assigned| self.met.keys().all(|name| key(name) != **assigned))
    }

    /// The row's address or else its username, for a message. Not if cells have slipped, and it may be a secret.
    pub fn name_in(&mut self, fields: &Map<String, Value>) -> Option<String> {
        let is_harmless = |text: &String| {
            let most = if text.contains('@') {
                254
            } else if text.contains(['.', '_']) {
                40
            } else {
                15
            };
            !text.contains(['$', '{', '\n']) && text.len() <= most
        };
        [Field::Email, Field::Username].into_iter().find_map(|wanted| {
            let named = fields.iter().filter(|(name, _)| self.meaning(name).0 == wanted);
            named.filter_map(|(_, value)| cells::text(value).ok()).find(|text| !text.is_empty() && is_harmless(text))
        })
    }
}

/// Whether a name suggests a secret.
pub fn is_sensitive(name: &str) -> bool {
    let key = key(name);
    SENSITIVE.iter().any(|word| key.contains(word))
}

/// Whether a status, such as `suspended` or `ldap_blocked`, keeps its user out.
pub fn is_barred(status: &str) -> bool {
    let words: Vec<_> = status.split(|c: char| !c.is_alphanumeric()).map(key).collect();
    !words.iter().any(|word| has_word("not no non never nicht pas", word))
        && words.iter().chain([&words.concat()]).any(|word| has_word(BARRED, word))
}

/// The field for a name such as `is_banned`, `blocked_at` or `suspended_until`.
fn barring(key: &str) -> Option<Field> {
    let key = ["is", "account", "user"].iter().fold(key, |key, prefix| key.strip_prefix(prefix).unwrap_or(key));
    BARRED.split(' ').find_map(|word| match key.strip_prefix(word)? {
        "" => Some(Field::Locked),
        "at" | "on" | "date" | "since" => Some(Field::LockedAt),
        "until" | "till" => Some(Field::LockedUntil),
        _ => None,
    })
}

/// A value of `--column`.
pub fn assignment(text: &str) -> Result<(String, Field), String> {
    let assignment =
        text.rsplit_once('=').and_then(|(name, field)| Some((name.to_owned(), Field::from_str(field, true).ok()?)));
    assignment.ok_or_else(|| {
        let fields =
            Field::value_variants().iter().filter_map(|field| Some(field.to_possible_value()?.get_name().to_owned()));
        format!("it must be NAME=FIELD, with one of {}", fields.collect::<Vec<_>>().join(", "))
    })
}

/// Letters and digits in lower case, without a remark such as `[Required]` or `(optional)`.
pub fn key(name: &str) -> String {
    let name = name.split(['[', '(']).find(|part| !part.trim().is_empty()).unwrap_or_default();
    quorate_service::spelling(name).chars().filter(|c| c.is_alphanumeric()).collect()
}
