"""The code behind the pages: a package for each chapter, and modules that the chapters share."""
