// Bench measures commute against its peers, and prints tables and charts.
// README.md describes the workloads, the peers and the method.
package main
