"""Train decision trees and forests on data that two organisations keep from each other."""
