package dn

import (
	"cmp"
	"fmt"
	"strings"
)

// openSSLNames holds the names that OpenSSL gives to the attributes of a DN, by the arc of the OID and its last number.
// The short name comes first. The short name of uniqueIdentifier, "uid", is left out because LDAP uses it for userId.
var openSSLNames = map[string]map[int]string{
	"0.9.2342.19200300.100.1": {
		1: "UID userId", 2: "textEncodedORAddress", 3: "mail rfc822Mailbox", 4: "info", 5: "favouriteDrink", 6: "roomNumber", 7: "photo",
		8: "userClass", 9: "host", 10: "manager", 11: "documentIdentifier", 12: "documentTitle", 13: "documentVersion", 14: "documentAuthor",
		15: "documentLocation", 20: "homeTelephoneNumber", 21: "secretary", 22: "otherMailbox", 23: "lastModifiedTime", 24: "lastModifiedBy",
		25: "DC domainComponent", 26: "aRecord", 27: "pilotAttributeType27", 28: "mXRecord", 29: "nSRecord", 30: "sOARecord", 31: "cNAMERecord",
		37: "associatedDomain", 38: "associatedName", 39: "homePostalAddress", 40: "personalTitle", 41: "mobileTelephoneNumber",
		42: "pagerTelephoneNumber", 43: "friendlyCountryName", 44: "uniqueIdentifier", 45: "organizationalStatus", 46: "janetMailbox",
		47: "mailPreferenceOption", 48: "buildingName", 49: "dSAQuality", 50: "singleLevelQuality", 51: "subtreeMinimumQuality",
		52: "subtreeMaximumQuality", 53: "personalSignature", 54: "dITRedirect", 55: "audio", 56: "documentPublisher",
	},
	"1.2.643.3.131.1": {
		1: "INN",
	},
	"1.2.643.100": {
		1: "OGRN", 3: "SNILS", 5: "OGRNIP",
	},
	"1.2.840.113549.1.9": {
		1: "emailAddress", 2: "unstructuredName", 3: "contentType", 4: "messageDigest", 5: "signingTime", 6: "countersignature",
		7: "challengePassword", 8: "unstructuredAddress", 9: "extendedCertificateAttributes", 20: "friendlyName", 21: "localKeyID",
	},
	"1.3.6.1.4.1.311.60.2.1": {
		1: "jurisdictionL jurisdictionLocalityName", 2: "jurisdictionST jurisdictionStateOrProvinceName",
		3: "jurisdictionC jurisdictionCountryName",
	},
	"1.3.6.1.5.5.7.9": {
		1: "id-pda-dateOfBirth", 2: "id-pda-placeOfBirth", 3: "id-pda-gender", 4: "id-pda-countryOfCitizenship", 5: "id-pda-countryOfResidence",
	},
	"2.5.4": {
		3: "CN commonName", 4: "SN surname", 5: "serialNumber", 6: "C countryName", 7: "L localityName", 8: "ST stateOrProvinceName",
		9: "street streetAddress", 10: "O organizationName", 11: "OU organizationalUnitName", 12: "title", 13: "description", 14: "searchGuide",
		15: "businessCategory", 16: "postalAddress", 17: "postalCode", 18: "postOfficeBox", 19: "physicalDeliveryOfficeName", 20: "telephoneNumber",
		21: "telexNumber", 22: "teletexTerminalIdentifier", 23: "facsimileTelephoneNumber", 24: "x121Address", 25: "internationaliSDNNumber",
		26: "registeredAddress", 27: "destinationIndicator", 28: "preferredDeliveryMethod", 29: "presentationAddress",
		30: "supportedApplicationContext", 31: "member", 32: "owner", 33: "roleOccupant", 34: "seeAlso", 35: "userPassword", 36: "userCertificate",
		37: "cACertificate", 38: "authorityRevocationList", 39: "certificateRevocationList", 40: "crossCertificatePair", 41: "name",
		42: "GN givenName", 43: "initials", 44: "generationQualifier", 45: "x500UniqueIdentifier", 46: "dnQualifier", 47: "enhancedSearchGuide",
		48: "protocolInformation", 49: "distinguishedName", 50: "uniqueMember", 51: "houseIdentifier", 52: "supportedAlgorithms",
		53: "deltaRevocationList", 54: "dmdName", 65: "pseudonym", 72: "role", 97: "organizationIdentifier", 98: "c3 countryCode3c",
		99: "n3 countryCode3n", 100: "dnsName",
	},
}

// keyNames holds the attributes that a key calls by a name. A key calls every other attribute by its OID.
// Keys are stored, so this table must never change.
var keyNames = map[string]string{
	"2.5.4.3": "CN", "2.5.4.4": "SN", "2.5.4.5": "SERIALNUMBER", "2.5.4.6": "C", "2.5.4.7": "L", "2.5.4.8": "ST", "2.5.4.9": "STREET",
	"2.5.4.10": "O", "2.5.4.11": "OU", "2.5.4.12": "TITLE", "2.5.4.17": "POSTALCODE", "2.5.4.42": "GN",
	"0.9.2342.19200300.100.1.25": "DC", "0.9.2342.19200300.100.1.1": "UID", "1.2.840.113549.1.9.1": "E",
}

// oids holds the OID of each name in upper case, and shortNames holds the name that is printed for each OID.
var oids, shortNames = indexNames()

func indexNames() (byName, byOID map[string]string) {
	byName, byOID = map[string]string{"E": "1.2.840.113549.1.9.1", "EMAIL": "1.2.840.113549.1.9.1"}, map[string]string{}
	for arc, numbers := range openSSLNames {
		for number, names := range numbers {
			oid := fmt.Sprintf("%s.%d", arc, number)
			byOID[oid], _, _ = strings.Cut(names, " ")
			for name := range strings.FieldsSeq(strings.ToUpper(names)) {
				byName[name] = oid
			}
		}
	}
	return byName, byOID
}

// oidOf returns the OID of an attribute. It returns an unknown name in upper case, which no certificate can match.
func oidOf(name string) string {
	name = strings.TrimPrefix(strings.ToUpper(name), "OID.")
	return cmp.Or(oids[name], name)
}
