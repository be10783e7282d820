// Commute inspects, checks, backs up and restores the stores of commute.
//
//	commute ls STORE [KIND]
//	commute show STORE KIND ID
//	commute log STORE KIND ID
//	commute check STORE
//	commute backup STORE FILE
//	commute restore FILE STORE
//
// STORE is a directory or a PostgreSQL URL. The tool needs none of a program's
// types. "commute help" and docs/operating.md have the rest.
package main
